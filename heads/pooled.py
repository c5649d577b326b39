"""A classification head that remembers which channel is which."""

import torch
from einops import rearrange
from torch import Tensor, nn

from vi2d.errors import UserError, require_fraction, require_positive
from vi2d.layers.contract import Encoding, EncodingShape


class PooledHead(nn.Module):
    """`head=pooled`: class scores or a number. It mixes the channels token by token, then pools over time.

    The maximum finds a shape wherever it lies; the means of a few `segments` keep its rough position.

    Parameters
    ----------
    shape : EncodingShape
        The backbone's `output_shape`.
    output_shape : (classes,)
        The numbers to give for each case.
    hidden : int
        Features per token after mixing.
    segments : int
        The stretches of tokens that are averaged, up to one per token.
    dropout : float
        The share of the pooled features that training drops.

    Examples
    --------
    >>> import torch, vi2d
    >>> from vi2d.heads import PooledHead
    >>> shape = vi2d.EncodingShape(groups=3, tokens=6, width=8)
    >>> encoding = vi2d.Encoding(torch.randn(2, *shape))
    >>> PooledHead(shape, (4,))(encoding).shape
    torch.Size([2, 4])
    """

    def __init__(
        self,
        shape: EncodingShape,
        output_shape: tuple[int, ...],
        *,
        hidden: int = 128,
        segments: int = 4,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        if len(output_shape) != 1:
            raise UserError("head=pooled gives class scores, not a series. Use head=linear or head=mlp.")
        require_positive(hidden=hidden, segments=segments)
        require_fraction(dropout=dropout)
        self.segments = min(segments, shape.tokens)
        self.mix = nn.Sequential(nn.Linear(shape.groups * shape.width, hidden), nn.GELU())
        self.classify = nn.Sequential(
            nn.Dropout(dropout), nn.Linear((self.segments + 1) * hidden, *output_shape)
        )

    def forward(self, encoding: Encoding) -> Tensor:
        """An encoding -> (batch, classes).

        Parameters
        ----------
        encoding : Encoding
            Its tokens are (batch, groups, tokens, width). Its mask is not read.
        """
        mixed = self.mix(rearrange(encoding.tokens, "b g t w -> b t (g w)"))
        means = [segment.mean(1) for segment in mixed.tensor_split(self.segments, dim=1)]
        return self.classify(torch.cat([mixed.amax(1), *means], dim=1))
