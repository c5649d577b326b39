"""What follows from the data's shape: the look-back, the windows that train and validate, and how long."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vi2d.data.containers import Panel
from vi2d.data.windows import spread

MAX_LOOKBACK, LOOKBACK_HORIZONS = 336, 10
MOST_ROWS, SAMPLED_ROWS = 2_500_000, 750_000  # of a panel; past the first, some of its series stand for all
VALIDATION_SERIES, VALIDATION_VALUES, TRAINING_WINDOWS = 2000, 100_000, 300_000
EPOCHS, MIN_STEPS = 10, 100

Origins = tuple[np.ndarray, np.ndarray]  # each window's series, and its first future row


class Effort(NamedTuple):
    """The most windows, values and series in a batch, and steps. With no steps, the look-back decides.

    kept: the most windows that are drawn from those. Neighbours say much the same.
    """

    windows: int
    values: int
    series: int
    steps: int | None
    kept: int | None = None


USUAL = Effort(TRAINING_WINDOWS, 2304, 512, 2000)
THOROUGH = Effort(TRAINING_WINDOWS, 4 * 2304, 512, None)  # minutes for the last percent, as a benchmark takes
# Pretrained weights cost more per window, and leave less to learn.
TUNING, TUNING_ON_INPUTS = Effort(40_000, 2304, 128, 1000), Effort(40_000, 2304, 128, 1700, 16_000)


@dataclass
class Past:
    """All that a forecaster learns from. period: by default the timeline's.

    For the papers' recipe, train_end: the first row that validates, if that is given. overlap: whether
    validation windows may look back into the training rows. as_published: whether to believe every reading.
    """

    panel: Panel
    horizon: int
    period: int | None = None
    train_end: int | None = None
    overlap: bool = True
    as_published: bool = False


def sampled(lengths: np.ndarray, seed: int) -> np.ndarray:
    """The series to learn from."""
    order = np.random.default_rng(seed).permutation(len(lengths))
    rows = lengths[order].clip(max=TRAINING_WINDOWS).cumsum()
    return np.sort(order if rows[-1] <= MOST_ROWS else order[: rows.searchsorted(SAMPLED_ROWS, "right")])


def usual_lookback(lengths: np.ndarray, horizon: int) -> int:
    return max(2, min(LOOKBACK_HORIZONS * horizon, max(MAX_LOOKBACK, 2 * horizon), int(np.median(lengths))))


def held_rows(lengths: np.ndarray, horizon: int, seed: int) -> np.ndarray:
    """Per series, the last rows that validate: several horizons if it has them, and a third at most."""
    if len(lengths) == 1:
        wanted = np.maximum(np.minimum(lengths // 8, 400 * horizon), 3 * horizon + 20)
    else:
        wanted = np.maximum(
            np.minimum(lengths // 6, max(2, math.ceil(600 / len(lengths))) * horizon), horizon
        )
    held = np.minimum(wanted, lengths // 3)
    held[np.random.default_rng(seed).permutation(np.flatnonzero(held))[VALIDATION_SERIES:]] = 0
    return held


def rolling_origins(starts: np.ndarray, ends: np.ndarray, horizon: int, n_targets: int) -> Origins:
    """Evenly spread over the rows between each series' start and end, and ordered from early to late."""
    each = max(1, min(2048, max(32, VALIDATION_VALUES // (horizon * n_targets))) // len(starts))
    steps = [
        spread(max(1, rows - horizon + 1), max(each, min(2, rows // horizon)))
        for rows in (ends - starts).tolist()
    ]
    which, after = np.repeat(np.arange(len(starts)), list(map(len, steps))), np.concatenate(steps)
    order = np.argsort(after, kind="stable")
    return which[order], (starts[which] + after)[order]


def trainable(lengths: np.ndarray, seasons: list[int]) -> np.ndarray:
    """Per series, the origins with enough rows before them to be like those that will be forecast from."""
    least = max(1, min(int(np.quantile(lengths, 0.1)) // 2, max(4, 2 * min(seasons, default=0))))
    return np.maximum(lengths - least, lengths > 1)


def last_origins(counts: np.ndarray, ends: np.ndarray, horizon: int, most: int) -> Origins:
    """Up to that many of each series' last origins, and at least one in all."""
    counts = counts.clip(0, max(2 * horizon, most // len(counts)))
    counts[0] += not counts.any()
    which = np.repeat(np.arange(len(counts)), counts)
    back = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    return which, ends[which] - 1 - back


def budget(n_windows: int, n_values: int, n_channels: int, lookback: int, effort: Effort) -> tuple[int, int]:
    """(batch size, steps). n_values: that one window forecasts. A longer look-back has more to learn."""
    most_steps = effort.steps or int(np.clip(20 * lookback, 1500, 6700))
    batch_size = int(np.clip(min(effort.values // n_values, effort.series // n_channels), 4, 256))
    return batch_size, int(np.clip(EPOCHS * n_windows // batch_size, MIN_STEPS, most_steps))
