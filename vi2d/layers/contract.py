"""What backbones and heads agree on: series -> Backbone -> Encoding -> Head -> output."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from vi2d.errors import UserError
from vi2d.layers.arguments import stored_arguments


class EncodingShape(NamedTuple):
    """The shape of `Encoding.tokens` without the batch.

    Attributes
    ----------
    groups : int
        The channel count, or 1 where the embedding mixes channels.
    tokens : int
        Tokens per group.
    width : int
        Features per token.

    Examples
    --------
    >>> import vi2d
    >>> vi2d.create_backbone("vi2d", n_channels=7, length=96).output_shape
    EncodingShape(groups=7, tokens=24, width=16)
    """

    groups: int
    tokens: int
    width: int


@dataclass
class Encoding:
    """A backbone's output, and a head's input.

    Parameters
    ----------
    tokens : tensor of (batch, groups, tokens, width)
        `groups` is the channel count, or 1 where the embedding mixes channels.
    aux_loss : scalar tensor
        Training adds it to the task's loss. By default 0.
    details : dict of tensors
        Named tensors from inside, such as gate weights, with the batch axis first. Gradients flow through
        them, so detach those that you only log.
    mask : tensor of (batch, groups, tokens), optional
        True where a token was made from at least one observed step. None where the backbone was given no
        mask, or does not say.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("vi2d", n_channels=1, length=8, patch=2)
    >>> backbone(torch.randn(1, 8, 1), torch.arange(8)[None] < 5).mask
    tensor([[[ True,  True,  True, False]]])
    """

    tokens: Tensor
    aux_loss: Tensor = field(default_factory=lambda: torch.zeros(()))
    details: dict[str, Tensor] = field(default_factory=dict)
    mask: Tensor | None = None


class Backbone(nn.Module):
    """The base class of backbones: series of (batch, time, channels) -> `Encoding`.

    A subclass takes `n_channels`, `length` and keyword options, sets `output_shape` and writes `encode`.

    Attributes
    ----------
    output_shape : EncodingShape
        The shape of the tokens without the batch. Heads are built from it.
    is_causal : bool
        Whether there is a token per step, made from that step and earlier ones alone. By default false.
    takes_cycles : bool
        Whether `encode` has a third argument, `cycles`. By default false.

    Examples
    --------
    >>> import torch, vi2d
    >>> class Whole(vi2d.Backbone):
    ...     def __init__(self, n_channels: int, length: int, *, width: int = 8):
    ...         super().__init__()
    ...         self.output_shape = vi2d.EncodingShape(n_channels, 1, width)
    ...         self.embed = torch.nn.Linear(length, width)
    ...
    ...     def encode(self, series, mask):
    ...         return vi2d.Encoding(self.embed(series.mT)[:, :, None])
    >>> Whole(3, 48)(torch.randn(2, 48, 3)).tokens.shape
    torch.Size([2, 3, 1, 8])
    """

    output_shape: EncodingShape
    is_causal = takes_cycles = False
    # The options that carry the weights over to another length, where that is possible.
    patch_options: dict[str, int] | None = None
    # Whether a part that reads only a series' end looks past padding on the right, which moves its tokens.
    follows_padding = True
    _arguments: dict[str, Any] | None = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # Noted here, so that any subclass can be saved however it was built.
        backbone = super().__new__(cls)
        backbone._arguments = stored_arguments(cls, args, kwargs)
        return backbone

    def forward(self, series: Tensor, mask: Tensor | None = None, cycles: Tensor | None = None) -> Encoding:
        """Zero what the mask hides, and call `encode`.

        Parameters
        ----------
        series : tensor of (batch, time, channels)
            A backbone scales nothing, so standardise it first.
        mask : tensor of (batch, time) or like `series`, optional
            True where observed. The other values, even NaN, never change the output.
        cycles : int64 tensor of (time, cycles) or (batch, time, cycles), optional
            For a backbone that `takes_cycles`. Each cycle lists every step's predecessor, such as the same
            hour of the day before, or -1 where there is none. The shortest cycle comes first.
        """
        series, mask = with_mask(series, mask)
        if cycles is not None and not self.takes_cycles:
            raise UserError(f"{type(self).__name__} takes no cycles. Leave them out, or use vi2d_causal.")
        encoding = self.encode(series, mask, **({} if cycles is None else {"cycles": cycles}))
        require_encoding(self, encoding)
        return encoding

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        """What a subclass writes. Its tokens have to be (batch, *output_shape).

        Parameters
        ----------
        series : tensor of (batch, time, channels)
            Zero where unobserved.
        mask : boolean tensor like `series`, or None
            True where observed.
        """
        raise NotImplementedError(f"{type(self).__name__} has to define encode(series, mask).")


def with_mask(series: Tensor, mask: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """The series with zeros where the mask hides it, and the mask in the series' shape."""
    if series.ndim != 3:
        raise UserError(f"A backbone takes (batch, time, channels), but got {tuple(series.shape)}.")
    if mask is not None:
        if mask.shape not in (series.shape[:2], (*series.shape[:2], 1), series.shape):
            raise UserError(
                f"A mask of shape {tuple(mask.shape)} does not fit a series of shape "
                f"{tuple(series.shape)}: give (batch, time) or (batch, time, channels)."
            )
        mask = (mask[..., None] if mask.ndim == 2 else mask).bool().expand_as(series)
        series = torch.where(mask, series, 0.0)
    return series, mask


def require_encoding(backbone: Backbone, encoding: Any, batch: int | None = None) -> None:
    """batch: given, the tokens must also have the shape that the backbone stated."""
    name = type(backbone).__name__
    tokens = encoding.tokens if isinstance(encoding, Encoding) else None
    if not isinstance(tokens, Tensor):
        got = type(encoding).__name__ if tokens is None else f"an Encoding of a {type(tokens).__name__}"
        raise UserError(
            f"{name} returned {got}, but has to return vi2d.Encoding(tokens), where tokens is a tensor of "
            "(batch, groups, tokens, width)."
        )
    if tokens.ndim != 4 or (batch is not None and tokens.shape != (batch, *backbone.output_shape)):
        raise UserError(
            f"{name} returned tokens of the shape {tuple(tokens.shape)}, but has to return (batch, groups, "
            f"tokens, width) with its output_shape, {getattr(backbone, 'output_shape', 'which is not set')}."
        )
    if isinstance(encoding.aux_loss, Tensor) and encoding.aux_loss.numel() != 1:
        raise UserError(
            f"{name} returned an aux_loss of the shape {tuple(encoding.aux_loss.shape)}, but it has to be a "
            "scalar. Take its mean."
        )
