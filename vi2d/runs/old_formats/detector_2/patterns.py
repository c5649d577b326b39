"""How far each channel's local behaviour lies from the nearest that it showed in training.

A frozen sensor is easy to reconstruct, so its residual is small. What gives it away is that it was never so
still before. A pattern is a sensor's level, deviation, movement and residual over a sixth of the window, and
over the two thirds that this span ends or begins. Training leaves up to 512 for each sensor.
"""

from dataclasses import dataclass

import numpy as np
import torch

from vi2d.runs.old_formats.detector_2.gaps import Rows
from vi2d.runs.old_formats.detector_2.past import Past

# Under the logarithms, in the model's units: below these, quiet and quieter are the same.
QUIET_MOVEMENT, QUIET_RESIDUAL = 0.02, 0.05
LARGEST = 1e3  # keeps running sums exact enough after a wild value
OBSERVED_SHARE, SETTLED_SHARE = 0.9, 0.5
ROWS_AT_ONCE = 512


def spans_of(window: int) -> tuple[int, int]:
    return max(2, window // 6), max(4, window * 2 // 3)


def describe(
    rows: Rows, residuals: np.ndarray, sensors: list[int], window: int, past: Past
) -> list[np.ndarray]:
    """For each of the two spans up to a row, (sensors, rows, 4): level, deviation, movement, residual.

    Only observed values count, or a gap would look like a frozen sensor. A span with too few is NaN.
    """
    values = rows.filled[:, sensors].clip(-LARGEST, LARGEST).astype(np.float64)
    movement = np.abs(np.diff(past.before("pattern_row", values, 1), axis=0) - rows.jumps[:, sensors])
    observed, settled = ~rows.missing[:, sensors], ~rows.unsettled[:, sensors]
    missed = np.abs(residuals[:, sensors]).clip(0, LARGEST) * settled
    terms = np.stack([observed, settled, values, values**2, movement, missed], axis=2) * observed[..., None]
    short, long = spans_of(window)
    sums, described = past.before("pattern_rows", terms, long).cumsum(0), []
    for span in (short, long):
        n_observed, n_settled, *totals, error = (sums[long:] - sums[long - span : -span]).T
        is_whole = (n_observed >= OBSERVED_SHARE * span) & (n_settled >= SETTLED_SHARE * span)
        level, square, moved = totals / np.where(is_whole, n_observed, np.nan)
        deviation, error = np.sqrt((square - level**2).clip(0)), error / n_settled.clip(1)
        features = level, deviation, np.log(moved + QUIET_MOVEMENT), np.log(error + QUIET_RESIDUAL)
        described.append(np.stack(features, axis=2, dtype=np.float32))
    return described


@dataclass
class Patterns:
    """Those whose long span ends with the short one, then those where it begins with it.

    known: (2, sensors, patterns, 8).
    """

    known: np.ndarray

    def distances(self, described: list[np.ndarray], window: int, hindsight: bool) -> np.ndarray:
        """(rows, sensors): the mean squared difference from the nearest pattern; NaN where there is none.

        In hindsight the short span is centred on the row, and the more familiar side counts, so that a fault
        does not spread over the long span.
        """
        short, _ = spans_of(window)
        ending = _nearest(_ending(described), self.known[0])
        if not hindsight:
            return ending.T
        beginning = _nearest(_beginning(described, window), self.known[1])
        return _later(np.fmin(ending, beginning), short // 2).T


def _ending(described: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(described, axis=2)


def _beginning(described: list[np.ndarray], window: int) -> np.ndarray:
    short, long = spans_of(window)
    return np.concatenate([described[0], _later(described[1], long - short)], axis=2)


def _later(values: np.ndarray, rows: int) -> np.ndarray:
    """(sensors, rows, ...) as it is that many rows later, and NaN past the end."""
    return np.concatenate([values[:, rows:], np.full_like(values[:, :rows], np.nan)], axis=1)


def _nearest(patterns: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(sensors, rows)."""
    others, nearest = torch.from_numpy(known), []
    sizes = others.square().sum(2)[:, None]
    for start in range(0, patterns.shape[1], ROWS_AT_ONCE):
        part = patterns[:, start : start + ROWS_AT_ONCE]
        distances = torch.baddbmm(sizes, torch.from_numpy(part), others.mT, alpha=-2).numpy()
        # Again from the differences, since the product loses digits that depend on the batch.
        best = np.take_along_axis(known, distances.argmin(2)[..., None], 1)
        nearest.append(np.square(part - best).mean(2))
    return np.concatenate(nearest, axis=1)
