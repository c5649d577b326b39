"""A head that lets each of a few learned queries pick the tokens it needs."""

import math

import torch
from torch import Tensor, nn

import vi2d


class AttentionHead(nn.Module):
    def __init__(self, shape: vi2d.EncodingShape, output_shape: tuple[int, ...], *, queries: int = 4) -> None:
        super().__init__()
        self.output_shape = output_shape
        self.queries = nn.Parameter(torch.randn(queries, shape.width) / math.sqrt(shape.width))
        self.project = nn.Linear(shape.groups * queries * shape.width, math.prod(output_shape))

    def forward(self, encoding: vi2d.Encoding) -> Tensor:
        """Tokens of (batch, groups, tokens, width) -> (batch, *output_shape)."""
        weights = (self.queries @ encoding.tokens.mT).softmax(-1)
        return self.project((weights @ encoding.tokens).flatten(1)).unflatten(1, self.output_shape)
