"""Cases of any length, read at the model's length, with or without random distortion."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from vi2d.data import Cases
from vi2d.data.names import counted, listed
from vi2d.data.scaling import mean_and_deviation
from vi2d.errors import UserError
from vi2d.tasks.classification.ranges import Ranges, outliers
from vi2d.tasks.imputation.gaps import interpolated

WARP_HARMONICS = 3


def without_gaps(case: np.ndarray) -> np.ndarray:
    """(steps, channels) with gaps interpolated within the case, and 0 for a channel with no value."""
    return interpolated(case) if np.isnan(case).any() else case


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
    """All cases' steps in one tensor, so that no case is padded to another's length.

    outside: (cases, channels), true where a channel lay far outside the ranges.
    """

    def __init__(
        self, cases: list[np.ndarray], mean: np.ndarray, deviation: np.ndarray, ranges: Ranges | None = None
    ) -> None:
        self.lengths = torch.tensor([len(case) for case in cases])
        self.n_channels = len(mean)
        self._offsets = self.lengths.cumsum(0) - self.lengths
        self._steps = torch.empty(int(self.lengths.sum()), self.n_channels, dtype=torch.float32)
        self.outside = torch.zeros(len(cases), self.n_channels, dtype=torch.bool)
        for numbers, batch in _by_length(cases, mean, deviation):
            if ranges is not None:
                batch, self.outside[numbers] = ranges.held(batch)
            self._steps[self._offsets[numbers, None] + torch.arange(batch.shape[1])] = batch.float()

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


def _by_length(
    cases: list[np.ndarray], mean: np.ndarray, deviation: np.ndarray
) -> Iterator[tuple[np.ndarray, Tensor]]:
    """Batches of equally long cases, scaled and without gaps: their numbers, and (cases, steps, channels)."""
    lengths = np.array([len(case) for case in cases])
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        for numbers in np.array_split(alike, min(len(alike), len(alike) * length * len(mean) // 2**20 + 1)):
            scaled = [without_gaps((cases[one] - mean) / deviation) for one in numbers]
            yield numbers, torch.from_numpy(np.stack(scaled))


def fit_scale(
    cases: list[np.ndarray], columns: list[str], margin: float
) -> tuple[list[float], list[float], Ranges, list[str]]:
    """Each channel's mean, deviation and ranges without its outliers, and a note on those."""
    rows = np.concatenate(cases, dtype=np.float64)
    owners = np.repeat(np.arange(len(cases)), [len(case) for case in cases])
    is_outlier = np.column_stack([outliers(values, owners) for values in rows.T])
    notes = []
    if is_outlier.any():
        names = listed([name for name, own in zip(columns, is_outlier.T, strict=True) if own.any()])
        notes.append(
            f"Wild values in {names}, such as {rows[is_outlier][0]:g}, lie far from all others: "
            f"{is_outlier.sum():,} in all. They were left out of the scale, and brought nearer to the rest."
        )
    rows[is_outlier] = np.nan
    mean, deviation = mean_and_deviation(rows)
    largest = np.nan_to_num(np.fmax.reduce(np.abs(rows - mean))) / deviation
    ranges = Ranges.of([batch for _, batch in _by_length(cases, mean, deviation)], largest, margin)
    return mean.tolist(), deviation.tolist(), ranges, notes


def outside_notes(flat: FlatCases, columns: list[str]) -> list[str]:
    names = [name for name, own in zip(columns, flat.outside.T, strict=True) if own.any()]
    note = (
        f"In {int(flat.outside.any(1).sum()):,} of {counted(len(flat), 'case')}, {listed(names)} lay far "
        "outside the usual range of training, and was brought back to it. Check the sensor and its unit."
    )
    return [note] * bool(names)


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
