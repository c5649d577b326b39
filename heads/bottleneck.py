"""A reconstruction head that cannot copy its input."""

from einops import rearrange
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.layers.contract import Encoding, EncodingShape


class BottleneckHead(nn.Module):
    """`head=bottleneck`: a series, squeezed through a few numbers per stretch of `span` steps.

    The code holds at most a quarter of a stretch's numbers, or one, so only what is usual in the training
    data can come out again.

    Parameters
    ----------
    shape : EncodingShape
        The backbone's `output_shape`.
    output_shape : (steps, channels)
        The series to give.
    code : int
        Numbers per stretch, for all channels together, up to that quarter.
    span : int
        Steps per stretch.
    hidden : int
        Features between the code and the output.

    Examples
    --------
    >>> import torch, vi2d
    >>> from vi2d.heads import BottleneckHead
    >>> shape = vi2d.EncodingShape(groups=3, tokens=6, width=8)
    >>> encoding = vi2d.Encoding(torch.randn(2, *shape))
    >>> BottleneckHead(shape, (30, 3), code=2)(encoding).shape
    torch.Size([2, 30, 3])
    """

    def __init__(
        self,
        shape: EncodingShape,
        output_shape: tuple[int, ...],
        *,
        code: int = 8,
        span: int = 5,
        hidden: int = 64,
    ) -> None:
        super().__init__()
        if len(output_shape) != 2:
            raise UserError("head=bottleneck gives a series, not class scores. Use head=pooled.")
        require_positive(code=code, span=span, hidden=hidden)
        self.steps, channels = output_shape
        self.span = span
        code = max(1, min(code, span * channels // 4))
        self.squeeze = nn.Linear(shape.groups * shape.width, code)
        stretches = -(-self.steps // span)
        # Tokens need not line up with time, as with two patch scales or one token per component.
        self.align = nn.Identity() if shape.tokens == stretches else nn.Linear(shape.tokens, stretches)
        self.expand = nn.Sequential(nn.Linear(code, hidden), nn.GELU(), nn.Linear(hidden, span * channels))

    def forward(self, encoding: Encoding) -> Tensor:
        """An encoding -> (batch, steps, channels).

        Parameters
        ----------
        encoding : Encoding
            Its tokens are (batch, groups, tokens, width). Its mask is not read.
        """
        code = self.squeeze(rearrange(encoding.tokens, "b g t w -> b t (g w)"))
        code = self.align(code.transpose(1, 2)).transpose(1, 2)
        return rearrange(self.expand(code), "b n (s c) -> b (n s) c", s=self.span)[:, -self.steps :]
