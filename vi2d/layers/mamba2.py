"""The Mamba-2 block (Dao and Gu, 2024), in its chunked form."""

import math

import torch
from einops import rearrange
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.layers.mamba import undecayed
from vi2d.ops import causal_conv1d
from vi2d.ops.chunked import linear_recurrence


def chunked_ssd(x: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor, chunk_size: int) -> Tensor:
    """h[t] = exp(Δ[t] A) h[t - 1] + Δ[t] x[t] B[t] and y[t] = h[t] C[t], with one scalar A per head.

    x: (batch, length, heads, headdim); delta: (batch, length, heads); A: (heads,);
    B, C: (batch, length, state). Returns a tensor like x.
    """
    length = x.shape[1]
    size = math.ceil(length / math.ceil(length / chunk_size))

    def in_chunks(steps: Tensor) -> Tensor:
        padding = (0, 0) * (steps.ndim - 2) + (0, -length % size)
        return nn.functional.pad(steps, padding).unflatten(1, (-1, size))

    drive, B, C = in_chunks(x * delta[..., None]), in_chunks(B), in_chunks(C)
    log_decay = rearrange(in_chunks(delta * A), "b c t h -> b c h t")
    # decay[t, s] takes step s to step t. Summing each segment afresh avoids subtracting large sums.
    decay = log_decay[..., None].expand(*log_decay.shape, size).tril(-1).cumsum(-2).exp().tril()
    since_start = log_decay.cumsum(-1).exp()

    # Within a chunk the scan is masked attention.
    y = torch.einsum("bchts,bcshp->bcthp", decay * (C @ B.mT)[:, :, None], drive)
    if size < length:
        # Between chunks it is a recurrence on the states at their ends.
        inflow = torch.einsum("bcshp,bcsn->bchpn", drive * decay[..., -1, :].mT[..., None], B)
        ends = linear_recurrence(since_start[..., -1, None, None], inflow.to(decay.dtype))
        starts = torch.cat([torch.zeros_like(ends[:, :1]), ends[:, :-1]], dim=1)
        y = y + torch.einsum("bchpn,bctn->bcthp", starts, C) * since_start.mT[..., None]
    return y.flatten(1, 2)[:, :length]


class Mamba2(nn.Module):
    """The Mamba-2 block, in its chunked form. Its scan is plain PyTorch on every device.

    Parameters
    ----------
    d_model : int
        Features per token.
    d_state : int
        The scan's state size for each inner feature.
    d_conv : int
        The causal convolution's length.
    expand : int
        The inner width, as a multiple of `d_model`.
    headdim : int, optional
        Features per head, which must divide the inner width. By default the largest power of two up to 64
        that does.
    chunk_size : int
        The most steps in a chunk. It changes speed and memory, and the result only by rounding.

    Examples
    --------
    >>> import torch, vi2d
    >>> vi2d.layers.Mamba2(8, d_state=4)(torch.randn(2, 10, 8)).shape
    torch.Size([2, 10, 8])
    """

    def __init__(
        self,
        d_model: int,
        d_state: int = 128,
        d_conv: int = 4,
        expand: int = 2,
        headdim: int | None = None,
        chunk_size: int = 64,
    ) -> None:
        super().__init__()
        require_positive(d_model=d_model, d_state=d_state, d_conv=d_conv, expand=expand)
        require_positive(headdim=headdim, chunk_size=chunk_size)
        inner = expand * d_model
        headdim = headdim or math.gcd(inner, 64)
        if inner % headdim:
            raise UserError(f"headdim must divide expand * d_model = {inner}, but is {headdim}.")
        self.inner, self.d_state, self.heads, self.chunk_size = inner, d_state, inner // headdim, chunk_size
        convolved = inner + 2 * d_state
        self.in_proj = nn.Linear(d_model, inner + convolved + self.heads, bias=False)
        self.conv1d = nn.Conv1d(convolved, convolved, d_conv, groups=convolved)
        step = torch.empty(self.heads).uniform_(math.log(0.001), math.log(0.1)).exp()
        self.dt_bias = undecayed(step.expm1().log())
        self.A_log = undecayed(torch.empty(self.heads).uniform_(1, 16).log())
        self.D = undecayed(torch.ones(self.heads))
        self.norm = nn.RMSNorm(inner, eps=1e-5)
        self.out_proj = nn.Linear(inner, d_model, bias=False)

    def forward(self, hidden: Tensor) -> Tensor:
        """The output, shaped like `hidden`. No step sees a later one.

        Parameters
        ----------
        hidden : tensor of (batch, length, d_model)
            The sequence.
        """
        gate, mixed, step = self.in_proj(hidden).split([self.inner, self.conv1d.in_channels, self.heads], -1)
        mixed = causal_conv1d(mixed, self.conv1d.weight[:, 0], self.conv1d.bias, silu=True)
        x, B, C = mixed.split([self.inner, self.d_state, self.d_state], -1)
        x = x.unflatten(-1, (self.heads, -1))
        delta = nn.functional.softplus(step + self.dt_bias)
        y = chunked_ssd(x, delta, -self.A_log.exp(), B, C, self.chunk_size) + self.D[:, None] * x
        return self.out_proj(self.norm(y.flatten(-2) * nn.functional.silu(gate)))
