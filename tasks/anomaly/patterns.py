"""How far each channel's local behaviour lies from the nearest that it showed in training.

A frozen sensor is easy to reconstruct, so its residual is small. What gives it away is that it was never so
still before.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from vi2d.data.scaling import fill_forward
from vi2d.data.windows import spread

MOST_PATTERNS, N_FEATURES = 512, 8
# Under the logarithms, in the model's units: below these, quiet and quieter are the same.
QUIET_MOVEMENT, QUIET_RESIDUAL = 0.02, 0.05
ROWS_AT_ONCE = 1024


@dataclass
class Patterns:
    """window: sets the two spans that a pattern describes. channels: the indices of those that have patterns.

    known: (len(channels), patterns, N_FEATURES).
    """

    window: int
    channels: list[int]
    known: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray, residuals: np.ndarray, window: int, channels: list[int]) -> "Patterns":
        """rows, residuals: (rows, all channels) of normal data, NaN where missing."""
        count, known = min(MOST_PATTERNS, len(rows)), []
        for channel in channels:
            observed = np.flatnonzero(~np.isnan(rows[:, channel]))
            chosen = np.resize(observed[spread(len(observed), count)], count)
            known.append(_describe(rows[:, channel], residuals[:, channel], window, chosen))
        return cls(window, channels, np.stack(known))

    def distances(self, rows: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """(rows, all channels): the mean squared difference from the nearest pattern, and 0 where missing."""
        found = np.zeros(rows.shape, dtype=np.float32)
        short, long = _spans(self.window)
        stride = max(1, short // 4)  # neighbouring rows have nearly the same pattern
        for channel, known in zip(self.channels, self.known, strict=True):
            observed = np.flatnonzero(~np.isnan(rows[:, channel]))
            if len(observed):
                middles = np.arange(0, len(observed), stride) + stride // 2
                # A span cut short by the file's end would look unfamiliar, so the nearest whole one is used.
                margin = min(long // 2, (len(observed) - 1) // 2)
                middles = middles.clip(margin, len(observed) - 1 - margin)
                patterns = _describe(rows[:, channel], residuals[:, channel], self.window, observed[middles])
                found[observed, channel] = _nearest(patterns, known).repeat(stride)[: len(observed)]
        return found


def _spans(window: int) -> tuple[int, int]:
    return max(2, window // 6), max(4, window * 2 // 3)


def _describe(values: np.ndarray, residuals: np.ndarray, window: int, at: np.ndarray) -> np.ndarray:
    """(len(at), N_FEATURES): over each span, the level, deviation, movement and residual around those rows.

    Only observed values count, or a gap would look like a frozen sensor.
    """
    observed = ~np.isnan(values)
    filled = fill_forward(values[:, None])[:, 0].astype(np.float64)
    filled[: observed.argmax()] = filled[observed.argmax()]
    movement = np.abs(np.diff(filled, prepend=filled[:2][-1]))
    series = np.stack([np.ones(len(values)), filled, filled**2, movement, np.nan_to_num(np.abs(residuals))])
    features = []
    for span in _spans(window):
        sums = uniform_filter1d(series * observed, span, axis=1)[:, at]
        level, square, moved, missed = sums[1:] / sums[0]
        deviation = np.sqrt((square - level**2).clip(0))
        features += [level, deviation, np.log(moved + QUIET_MOVEMENT), np.log(missed + QUIET_RESIDUAL)]
    return np.stack(features, axis=1).astype(np.float32)


def _nearest(patterns: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(n, features), (m, features) -> (n,)."""
    others = torch.from_numpy(known)
    sizes = others.square().sum(1)
    nearest = [
        torch.addmm(sizes, part, others.T, alpha=-2).amin(1) + part.square().sum(1)
        for part in torch.from_numpy(patterns).split(ROWS_AT_ONCE)
    ]
    return torch.cat(nearest).clamp_min(0).numpy() / N_FEATURES
