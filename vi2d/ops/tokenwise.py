"""The small operations around the scans."""

import torch
from torch import Tensor
from torch.nn import functional as F


def rms_norm(x: Tensor, weight: Tensor) -> Tensor:
    return x * torch.rsqrt(x.square().mean(-1, keepdim=True) + 1e-5) * weight


def attention_pool(x: Tensor, query: Tensor) -> Tensor:
    return ((x @ query).softmax(1)[..., None] * x).sum(1)


def feed_forward(x: Tensor, W_in: Tensor, b_in: Tensor, W_out: Tensor, b_out: Tensor) -> Tensor:
    return F.linear(F.silu(F.linear(x, W_in, b_in)), W_out, b_out)
