"""The multi-scale patcher of SST and S2TX: coarse patches of the whole series, fine ones of its end."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.errors import UserError
from vi2d.layers.patching import PatchEmbedding, patch_layout

_PAPER_STRIDE = 16
_FEWEST_STRIDES, _MOST_STRIDES = 12, 42


class Scale(NamedTuple):
    """Patches of `patch` steps, `stride` apart, over the last `span` steps."""

    span: int
    patch: int
    stride: int

    @property
    def resolution(self) -> float:
        """R_PTS, Definition 4.1 of the SST paper."""
        return math.sqrt(self.patch) / self.stride


def coarse_scale(length: int, patch: int | None = None, stride: int | None = None) -> Scale:
    """The papers' 48/16 where that gives 12 to 42 strides, and otherwise in proportion to the length."""
    if patch is None and stride is None:
        stride = _coarse_stride(length)
    return Scale(length, *patch_layout(length, _MOST_STRIDES, 3, patch, stride))


def fine_scale(length: int, fraction: float, patch: int | None = None, stride: int | None = None) -> Scale:
    """Half the derived coarse stride (the papers' 16/8), over the last `fraction` of the series."""
    if not 0 < fraction <= 1:
        raise UserError(
            f"The fraction cut into fine patches must be above 0 and at most 1, but is {fraction}."
        )
    if patch is None and stride is None:
        stride = math.ceil(_coarse_stride(length) / 2)
    return Scale(max(round(length * fraction), 1), *patch_layout(length, _MOST_STRIDES, 2, patch, stride))


def _coarse_stride(length: int) -> int:
    return min(max(_PAPER_STRIDE, math.ceil(length / _MOST_STRIDES)), math.ceil(length / _FEWEST_STRIDES))


class ScaleEmbedding(nn.Module):
    """Embeds the patches of one scale. `repeat_last` first repeats the last step for one more patch."""

    def __init__(self, scale: Scale, width: int, repeat_last: bool = False) -> None:
        super().__init__()
        self.scale = scale
        self.repeats = scale.stride if repeat_last else 0
        self.patches = PatchEmbedding(scale.span + self.repeats, scale.patch, scale.stride, width)
        self.n_patches = self.patches.n_patches

    def forward(self, series: Tensor, mask: Tensor | None = None) -> Tensor:
        """series, mask: (batch, time, channels) -> (batch, channels, patches, width)."""
        return self.patches(self._span(series), None if mask is None else self._span(mask))

    def observed(self, mask: Tensor) -> Tensor:
        """(batch, time, channels) -> (batch, channels, patches): whether a patch has an observed step."""
        return self.patches.observed(self._span(mask))

    def past_padding(self, series: Tensor, mask: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """Both (batch, time, channels), rolled so that the span holds the end of a case padded on the right.

        That is a sample with no empty step before its last observed one. In others, empty steps are gaps.
        """
        length = series.shape[1]
        if mask is None or self.scale.span == length:
            return series, mask
        steps, seen = torch.arange(length, device=mask.device), mask.any(2)
        count = seen.sum(1, keepdim=True)
        is_padded = (seen == (steps < count)).all(1, keepdim=True)
        shift = (length - count).clamp(max=length - self.scale.span) * is_padded
        source = ((steps - shift) % length)[..., None].expand_as(series)
        return series.gather(1, source), mask.gather(1, source)

    def _span(self, series: Tensor) -> Tensor:
        return torch.cat([series[:, -self.scale.span :], series[:, -1:].expand(-1, self.repeats, -1)], dim=1)
