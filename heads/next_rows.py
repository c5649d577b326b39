"""A head that predicts the next rows from each token, and how far off it will be."""

import torch
from einops import rearrange
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.layers.contract import Encoding, EncodingShape


class NextRowsHead(nn.Module):
    """`head=next_rows`: the steps that follow a token, from that token alone.

    It suits a causal backbone, whose last token has read the whole series. Channels share its weights.

    Parameters
    ----------
    shape : EncodingShape
        The backbone's `output_shape`.
    output_shape : (steps, channels)
        The series to give.
    hidden : int
        Features between a token and its steps.

    Examples
    --------
    >>> import torch, vi2d
    >>> from vi2d.heads import NextRowsHead
    >>> shape = vi2d.EncodingShape(groups=3, tokens=6, width=8)
    >>> NextRowsHead(shape, (4, 3))(vi2d.Encoding(torch.randn(2, *shape))).shape
    torch.Size([2, 4, 3])
    """

    def __init__(self, shape: EncodingShape, output_shape: tuple[int, ...], *, hidden: int = 64) -> None:
        super().__init__()
        if len(output_shape) != 2:
            raise UserError("head=next_rows gives a series, not class scores. Use head=pooled.")
        require_positive(hidden=hidden)
        self.steps, channels = output_shape
        per_token = 1 if shape.groups == channels else channels
        self.layers = nn.Sequential(
            nn.Linear(shape.width, hidden), nn.GELU(), nn.Linear(hidden, 2 * self.steps * per_token)
        )
        self.shares_tokens = per_token > 1
        with torch.no_grad():  # it starts out near no change, with the usual error
            for parameter in self.layers[-1].parameters():
                parameter.mul_(0.1)

    def forward(self, encoding: Encoding) -> Tensor:
        """An encoding -> (batch, steps, channels), the means that follow its last token.

        Parameters
        ----------
        encoding : Encoding
            Its tokens are (batch, groups, tokens, width). Its mask is not read.
        """
        return self.after_each(Encoding(encoding.tokens[:, :, -1:]))[0][:, 0]

    def after_each(self, encoding: Encoding) -> tuple[Tensor, Tensor]:
        """Means and the logarithms of their expected errors, each (batch, tokens, steps, channels).

        Parameters
        ----------
        encoding : Encoding
            As in `forward`, with any number of tokens.
        """
        tokens = encoding.tokens.mean(1, keepdim=True) if self.shares_tokens else encoding.tokens
        means, scales = rearrange(self.layers(tokens), "b g t (k s c) -> k b t s (g c)", k=2, s=self.steps)
        return means, scales
