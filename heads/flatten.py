"""Heads that read all of a channel's tokens at once."""

import math

from einops import rearrange
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.layers.contract import Encoding, EncodingShape
from vi2d.layers.dropout import Dropout

MAX_WEIGHTS = 500_000_000


class _FlatHead(nn.Module):
    """Where each output channel has its own group of tokens, the channels share the weights."""

    layers: nn.Module

    def __init__(self, shape: EncodingShape, output_shape: tuple[int, ...]) -> None:
        super().__init__()
        self.output_shape = output_shape
        self.per_channel = len(output_shape) == 2 and output_shape[1] == shape.groups
        self.n_inputs = shape.tokens * shape.width if self.per_channel else math.prod(shape)
        self.n_outputs = output_shape[0] if self.per_channel else math.prod(output_shape)
        if self.n_inputs * self.n_outputs > MAX_WEIGHTS and not self.per_channel and len(output_shape) == 2:
            raise UserError(
                f"Mapping {self.n_inputs:,} features to {output_shape[1]} channels of {output_shape[0]} "
                "steps takes too many weights. Use a backbone that keeps the channels apart, or "
                "head=bottleneck."
            )

    def forward(self, encoding: Encoding) -> Tensor:
        """An encoding -> (batch, *output_shape).

        Parameters
        ----------
        encoding : Encoding
            Its tokens are (batch, groups, tokens, width). Its mask is not read.
        """
        if self.per_channel:
            return rearrange(self.layers(encoding.tokens.flatten(2)), "b c t -> b t c")
        return self.layers(encoding.tokens.flatten(1)).unflatten(1, self.output_shape)


class LinearHead(_FlatHead):
    """`head=linear`: one linear map of the flattened tokens.

    Where each output channel has its own group of tokens, the channels share the weights.

    Parameters
    ----------
    shape : EncodingShape
        The backbone's `output_shape`.
    output_shape : tuple of int
        (steps, channels) for a series, or (classes,) for class scores.
    dropout : float
        The share of the tokens' features that training drops.

    Examples
    --------
    >>> import torch, vi2d
    >>> from vi2d.heads import LinearHead
    >>> shape = vi2d.EncodingShape(groups=3, tokens=6, width=8)
    >>> encoding = vi2d.Encoding(torch.randn(2, *shape))
    >>> LinearHead(shape, (12, 3))(encoding).shape
    torch.Size([2, 12, 3])
    """

    def __init__(self, shape: EncodingShape, output_shape: tuple[int, ...], *, dropout: float = 0.0) -> None:
        super().__init__(shape, output_shape)
        self.layers = nn.Sequential(Dropout(dropout), nn.Linear(self.n_inputs, self.n_outputs))


class MLPHead(_FlatHead):
    """`head=mlp`: as `LinearHead`, through hidden layers with a GELU.

    Parameters
    ----------
    shape : EncodingShape
        The backbone's `output_shape`.
    output_shape : tuple of int
        (steps, channels) for a series, or (classes,) for class scores.
    hidden : int
        Features of each hidden layer.
    depth : int
        Hidden layers. Those after the first are residual.
    dropout : float
        The share that training drops after each GELU.

    Examples
    --------
    >>> import torch, vi2d
    >>> from vi2d.heads import MLPHead
    >>> shape = vi2d.EncodingShape(groups=3, tokens=6, width=8)
    >>> encoding = vi2d.Encoding(torch.randn(2, *shape))
    >>> MLPHead(shape, (12, 3), hidden=32, depth=2)(encoding).shape
    torch.Size([2, 12, 3])
    """

    def __init__(
        self,
        shape: EncodingShape,
        output_shape: tuple[int, ...],
        *,
        hidden: int = 256,
        depth: int = 1,
        dropout: float = 0.0,
    ) -> None:
        super().__init__(shape, output_shape)
        require_positive(hidden=hidden, depth=depth)
        self.layers = nn.Sequential(
            nn.Linear(self.n_inputs, hidden),
            *(_Residual(hidden, dropout) for _ in range(depth - 1)),
            Dropout(dropout, gelu_first=True),
            nn.Linear(hidden, self.n_outputs),
        )


class _Residual(nn.Sequential):
    def __init__(self, width: int, dropout: float) -> None:
        super().__init__(Dropout(dropout, gelu_first=True), nn.Linear(width, width))

    def forward(self, features: Tensor) -> Tensor:
        return features + super().forward(features)
