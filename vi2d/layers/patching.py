"""Cutting each channel into patches and embedding them."""

import math
from typing import Protocol

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive


def patch_layout(
    length: int, n_patches: int, overlap: int, patch: int | None = None, stride: int | None = None
) -> tuple[int, int]:
    """(patch, stride) for about `n_patches` patches of `overlap` strides each. Given values are kept."""
    require_positive(length=length, n_patches=n_patches, overlap=overlap, patch=patch, stride=stride)
    if stride is None:
        stride = math.ceil(length / n_patches) if patch is None else max(1, patch // overlap)
    return (stride * overlap if patch is None else patch), stride


class PatchEmbedding(nn.Module):
    """Embeds the patches of every channel with shared weights.

    The last patch ends at the last step, and the start is padded as unobserved where the patches do not
    divide the length. Unobserved steps add a learned vector, so that they differ from a true zero.
    """

    def __init__(self, length: int, patch: int, stride: int, width: int) -> None:
        super().__init__()
        _require_no_skips(patch, stride)
        self.length, self.patch, self.stride = length, patch, stride
        self.n_patches = math.ceil(max(length - patch, 0) / stride) + 1
        self.padding = (self.n_patches - 1) * stride + patch - length
        self.values = nn.Linear(patch, width)
        self.gaps = nn.Linear(patch, width, bias=False)

    def forward(self, series: Tensor, mask: Tensor | None = None) -> Tensor:
        """series, mask: (batch, time, channels) -> (batch, channels, patches, width)."""
        require_shape(series, self.length)
        tokens = self.values(self._cut(series, 0.0))
        # DistributedDataParallel wants a gradient for every weight, even for those of the gaps.
        if mask is None and not (self.padding or torch.is_grad_enabled()):
            return tokens
        gaps = torch.zeros_like(series[:1, :, :1]) if mask is None else (~mask).to(series.dtype)
        return tokens + self.gaps(self._cut(gaps, 1.0))

    def observed(self, mask: Tensor) -> Tensor:
        """(batch, time, channels) -> (batch, channels, patches): whether a patch has an observed step."""
        return _any_in_patch(mask, self.padding, self.patch, self.stride)

    def _cut(self, series: Tensor, fill: float) -> Tensor:
        padded = nn.functional.pad(series.transpose(1, 2), (self.padding, 0), value=fill)
        return padded.unfold(-1, self.patch, self.stride).contiguous()


class ConvEmbedding(nn.Module):
    """Embeds all channels together, by a causal convolution of `patch` taps.

    As in `PatchEmbedding`, the last token ends at the last step and unobserved steps add a learned vector.
    """

    def __init__(self, n_channels: int, length: int, patch: int, stride: int, width: int) -> None:
        super().__init__()
        _require_no_skips(patch, stride)
        self.n_patches = math.ceil(length / stride)
        self.padding = (self.n_patches - 1) * stride + patch - length
        self.conv = nn.Conv1d(2 * n_channels, width, patch, stride)

    def forward(self, series: Tensor, mask: Tensor | None = None) -> Tensor:
        """series, mask: (batch, time, channels) -> (batch, 1, patches, width)."""
        gaps = torch.zeros_like(series) if mask is None else (~mask).to(series.dtype)
        padded = [
            nn.functional.pad(x.transpose(1, 2), (self.padding, 0), value=fill)
            for x, fill in ((series, 0.0), (gaps, 1.0))
        ]
        return self.conv(torch.cat(padded, dim=1)).transpose(1, 2)[:, None]

    def observed(self, mask: Tensor) -> Tensor:
        """(batch, time, channels) -> (batch, 1, patches): whether a patch has an observed value."""
        (patch,), (stride,) = self.conv.kernel_size, self.conv.stride
        return _any_in_patch(mask.any(2, keepdim=True), self.padding, patch, stride)


class Embedding(Protocol):
    def observed(self, mask: Tensor) -> Tensor: ...


def token_mask(mask: Tensor | None, embedding: Embedding) -> Tensor | None:
    """`Encoding.mask` for this embedding's tokens."""
    return None if mask is None else embedding.observed(mask)


def _any_in_patch(mask: Tensor, padding: int, patch: int, stride: int) -> Tensor:
    return nn.functional.pad(mask.transpose(1, 2), (padding, 0)).unfold(-1, patch, stride).any(-1)


def _require_no_skips(patch: int, stride: int) -> None:
    if stride > patch:
        raise UserError(f"A stride of {stride} skips steps between patches of {patch}: lower the stride.")


def require_shape(series: Tensor, length: int, n_channels: int | None = None) -> None:
    """Refuse a series (batch, time, channels) that a model was not built for. None allows any count."""
    if series.shape[1] != length:
        raise UserError(f"This model was built for {length} steps, but got {series.shape[1]}.")
    if n_channels not in (None, series.shape[2]):
        raise UserError(f"This model was built for {n_channels} channels, but got {series.shape[2]}.")
