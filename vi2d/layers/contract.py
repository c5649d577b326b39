"""What backbones and heads agree on: series -> Backbone -> Encoding -> Head -> output."""

from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.errors import UserError


class EncodingShape(NamedTuple):
    """The shape of `Encoding.tokens` without the batch."""

    groups: int
    tokens: int
    width: int


@dataclass
class Encoding:
    """A backbone's output.

    tokens: (batch, groups, tokens, width). `groups` is the channel count, or 1 where the embedding
        mixes channels.
    aux_loss: a scalar that training adds to the task's loss.
    details: named tensors for looking inside, such as gate weights. The batch axis comes first.
    """

    tokens: Tensor
    aux_loss: Tensor = field(default_factory=lambda: torch.zeros(()))
    details: dict[str, Tensor] = field(default_factory=dict)


class Backbone(nn.Module):
    """Subclasses take `n_channels`, `length` and keyword options, set `output_shape` and write `encode`."""

    output_shape: EncodingShape

    def forward(self, series: Tensor, mask: Tensor | None = None) -> Encoding:
        """series: (batch, time, channels). mask: (batch, time) or like `series`, true where observed."""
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
        return self.encode(series, mask)

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        """series: (batch, time, channels), zero where unobserved. mask: the same shape, or None."""
        raise NotImplementedError
