"""Cases of any length, read at the model's length, with or without random distortion."""

import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from vi2d.data import Cases
from vi2d.errors import UserError

WARP_HARMONICS = 3


def without_gaps(case: np.ndarray) -> np.ndarray:
    """(steps, channels) with gaps interpolated within the case, and 0 for a channel with no value."""
    if not np.isnan(case).any():
        return case
    steps, filled = np.arange(len(case)), np.zeros_like(case)
    for channel, values in enumerate(case.T):
        if (known := ~np.isnan(values)).any():
            filled[:, channel] = np.interp(steps, steps[known], values[known])
    return filled


def usual_length(cases: list[np.ndarray]) -> int:
    return int(np.ceil(np.quantile([len(case) for case in cases], 0.9)))


def leaked_channel(cases: list[np.ndarray], columns: list[str], answers: np.ndarray) -> str | None:
    """The column, if any, that holds each case's answer on every row beside real channels."""
    leaks = np.all([(case == answer).all(0) for case, answer in zip(cases, answers, strict=True)], 0)
    return columns[leaks.argmax()] if leaks.any() and not leaks.all() else None


def require_values(path: Path, cases: Cases) -> None:
    for name, case in zip(cases.ids or range(len(cases.values)), cases.values, strict=True):
        if np.isnan(case).all():
            raise UserError(f"{path}: case {name!r} has no values. Fill them in, or leave the case out.")


class FlatCases:
    """All cases' steps in one tensor, so that no case is padded to another's length."""

    def __init__(self, cases: list[np.ndarray], mean: np.ndarray, deviation: np.ndarray) -> None:
        scaled = [without_gaps((case - mean) / deviation).astype(np.float32) for case in cases]
        self.lengths = torch.tensor([len(case) for case in cases])
        self.n_channels = len(mean)
        self._offsets = self.lengths.cumsum(0) - self.lengths
        self._steps = torch.from_numpy(np.concatenate(scaled))

    def __len__(self) -> int:
        return len(self.lengths)

    def read(self, cases: np.ndarray, times: Tensor) -> Tensor:
        """Interpolate at `times`, (batch or 1, length) from 0 to 1 -> (batch, length, channels)."""
        last = self.lengths[cases, None] - 1
        positions = times.clamp(0, 1) * last
        before = positions.long()
        offsets = self._offsets[cases, None]
        ends = (self._steps[offsets + before], self._steps[offsets + torch.minimum(before + 1, last)])
        return torch.lerp(*ends, (positions - before)[..., None])


def even_times(length: int) -> Tensor:
    return torch.linspace(0, 1, length)[None]


def warped_times(batch: int, length: int, strength: float) -> Tensor:
    """(batch, length): time that runs a little faster and slower, and starts and ends a little off."""
    times = even_times(length)
    harmonics = torch.arange(1, WARP_HARMONICS + 1)
    warp = (torch.randn(batch, WARP_HARMONICS) * 0.04 / harmonics) @ torch.sin(
        math.pi * harmonics[:, None] * times
    )
    start, end = 0.04 * torch.randn(2, batch, 1)
    return times + strength * (warp + start * (1 - times) + end * times)


def rescaled(series: Tensor, strength: float) -> Tensor:
    """(batch, length, channels) with a random gain and offset per channel, in proportion to its movement."""
    mean = series.mean(1, keepdim=True)
    centred = series - mean
    gain, offset = strength * torch.randn(2, *mean.shape)
    return mean + centred * (0.15 * gain).exp() + 0.1 * offset * centred.square().mean(1, keepdim=True).sqrt()
