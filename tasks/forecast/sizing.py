"""Sizes that follow from the data: the look-back, the training and validation rows, and the budget."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vi2d.data.containers import Panel
from vi2d.data.formats.opening import MAX_CELLS
from vi2d.data.steps import shortest_length
from vi2d.errors import UserError

MAX_HORIZON, MAX_YEARS = 100_000, 5000  # Python, Excel and matplotlib end at the year 9999
MOST_TOGETHER = 64  # targets; those of a wider table are read one by one, as a panel's series are
MAX_VALUES_TOGETHER = 1_000_000  # of one pass through the network, which takes about 4 kB for each
MAX_LOOKBACK, LOOKBACK_HORIZONS = 336, 10
MOST_ROWS, SAMPLED_ROWS = 2_500_000, 750_000  # of a panel; past the first, some of its series stand for all
LONGEST_COUNTED, VALIDATION_SERIES = 300_000, 1000
WINDOW_ROWS, BATCH_VALUES = 768, 1024
# Passes over the rows, and the fewest and the most steps.
TUNING, FROM_SCRATCH = (18, 150, 400), (30, 500, 2000)


@dataclass
class TrainingPanel:
    """All that a forecaster learns from. period: by default the timeline's.

    For the papers' recipe, train_end: the first row that validates, if that is given. overlap: whether
    validation windows may look back into the training rows. as_published: whether to keep outliers.
    """

    panel: Panel
    horizon: int
    period: int | None = None
    train_end: int | None = None
    overlap: bool = True
    as_published: bool = False

    def __post_init__(self) -> None:
        require_horizon(self.horizon, self.panel)


def require_horizon(horizon: int, panel: Panel) -> None:
    """Refuse one that would fill the memory, or run off the calendar."""
    width, step = len(panel.tables[0].columns), panel.tables[0].step
    most = min(
        MAX_HORIZON,
        MAX_VALUES_TOGETHER // min(width, MOST_TOGETHER),
        MAX_CELLS // (width * len(panel.tables)),
        MAX_YEARS * 365 * 86_400 * 10**6 // shortest_length(step) if isinstance(step, str) else horizon,
    )
    if horizon > most:
        raise UserError(
            f"A horizon of {horizon:,} steps is too long. The limit for this data is {most:,}. Lower the "
            "horizon, or forecast in longer steps."
        )


class SampleShape(NamedTuple):
    """Of a sample: its most rows, its origins, and the leads that are scored from each."""

    rows: int
    origins: int
    leads: int


def sampled(lengths: np.ndarray, seed: int) -> np.ndarray:
    """The series to learn from."""
    order = np.random.default_rng(seed).permutation(len(lengths))
    rows = lengths[order].clip(max=LONGEST_COUNTED).cumsum()
    return np.sort(order if rows[-1] <= MOST_ROWS else order[: rows.searchsorted(SAMPLED_ROWS, "right")])


def usual_lookback(lengths: np.ndarray, horizon: int) -> int:
    return max(2, min(LOOKBACK_HORIZONS * horizon, max(MAX_LOOKBACK, 2 * horizon), int(np.median(lengths))))


def sample_shape(lengths: np.ndarray, horizon: int, longest_season: int, reads_windows: bool) -> SampleShape:
    """A backbone that reads a window per origin gets fewer origins, and more leads from each."""
    rows = min(max(WINDOW_ROWS, 3 * longest_season, 3 * horizon), max(2, int(np.quantile(lengths, 0.9))))
    if reads_windows:
        return SampleShape(rows, int(np.clip(rows // 24, 2, 24)), min(horizon, 24))
    return SampleShape(rows, int(np.clip(rows // 4, 2, 256)), min(horizon, 6))


def held_rows(lengths: np.ndarray, horizon: int, seed: int) -> np.ndarray:
    """Per series, the last rows that validate: several horizons if it has them, and a third at most."""
    if len(lengths) == 1:
        wanted = np.maximum(np.minimum(lengths // 8, 100 * horizon), 3 * horizon + 20)
    else:
        each = max(2, math.ceil(300 / len(lengths)))
        wanted = np.maximum(np.minimum(lengths // 6, each * horizon), horizon)
    held = np.minimum(wanted, lengths // 3)
    held[np.random.default_rng(seed).permutation(np.flatnonzero(held))[VALIDATION_SERIES:]] = 0
    return held


def budget(n_rows: int, shape: SampleShape, n_channels: int, is_pretrained: bool) -> tuple[int, int]:
    """(batch size, steps)."""
    batch_size = int(np.clip(BATCH_VALUES // (shape.rows * n_channels), 1, 128))
    epochs, fewest, most = TUNING if is_pretrained else FROM_SCRATCH
    return batch_size, int(np.clip(epochs * n_rows // (batch_size * shape.rows), fewest, most))
