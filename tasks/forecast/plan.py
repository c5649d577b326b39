"""What follows from the data's shape: the look-back, the windows that train and validate, and how long."""

from dataclasses import dataclass

import numpy as np

from vi2d.data.containers import Panel
from vi2d.data.windows import spread
from vi2d.errors import UserError

SERIES_PER_BATCH, MIN_STEPS = 224, 100
MAX_LOOKBACK, LOOKBACK_HORIZONS = 336, 10
ERRORS_WANTED = 20  # one more than an interval at 95% needs

Origins = tuple[np.ndarray, np.ndarray]  # each window's series, and its first future row


@dataclass
class Past:
    """All that a forecaster learns from. period: by default the timeline's.

    train_end: for one series, the first row that validates, if that is given.
    overlap: whether validation windows may look back into the training rows.
    """

    panel: Panel
    horizon: int
    period: int | None = None
    train_end: int | None = None
    overlap: bool = True


@dataclass
class Plan:
    """ends: per series, the rows that train."""

    ends: np.ndarray
    training: Origins
    validation: Origins
    batch_size: int
    steps: int


def training_rows(n_rows: int, horizon: int, lookback: int | None) -> int:
    """The last eighth validates, or more where intervals need it, but never what training needs."""
    spare = n_rows - horizon - (lookback or horizon + 1)
    wanted = max(n_rows // 8, 2 * horizon, horizon + ERRORS_WANTED)
    held = min(wanted, max(horizon, 2 * n_rows // 5), spare)
    return n_rows - (held if held >= horizon else 0)


def plan_for_one(past: Past, train_end: int, lookback: int) -> Plan:
    """Every whole window of the training rows trains."""
    n_rows, n_channels = past.panel.tables[0].values.shape
    training = np.arange(lookback, train_end - past.horizon + 1)
    first = train_end + lookback * (not past.overlap)
    validation = first + spread(max(0, n_rows - past.horizon - first + 1), max(16, 4096 // n_channels))
    batch_size = int(np.clip(SERIES_PER_BATCH // n_channels, 1, 128))
    # Many channels leave room for few windows in a batch, and more steps make up for that.
    steps = int(np.clip(4 * len(training) // batch_size, MIN_STEPS, 1200 if batch_size >= 16 else 1800))
    return Plan(
        np.array([train_end]), (0 * training, training), (0 * validation, validation), batch_size, steps
    )


def panel_lookback(lengths: list[int], horizon: int) -> int:
    return max(2, min(LOOKBACK_HORIZONS * horizon, max(MAX_LOOKBACK, 2 * horizon), int(np.median(lengths))))


def plan_for_many(series: list[np.ndarray], horizon: int, lookback: int, seed: int) -> Plan:
    """The end of a series is its most useful stretch, so in a large panel only some give it up."""
    firsts, ends = np.array([(np.isnan(values).argmin(), len(values)) for values in series]).T
    if (ends - firsts).max() < 2:
        raise UserError("No series has the 2 rows that are needed to train on. Bring longer series.")
    has_end = np.array([np.isfinite(values[-horizon:]).any() for values in series])
    spare = np.flatnonzero((ends - firsts >= horizon + 2) & has_end)
    held = np.sort(np.random.default_rng(seed).permutation(spare)[:2000])
    ends[held] -= horizon
    counts = np.minimum(ends - firsts - 1, max(2 * horizon, 300_000 // len(series)))
    which = np.repeat(np.arange(len(series)), counts)
    back = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    # A longer look-back has more to learn.
    steps = int(np.clip(10 * len(which) // 256, MIN_STEPS, np.clip(20 * lookback, 1500, 6700)))
    return Plan(ends, (which, ends[which] - 1 - back), (held, ends[held]), 256, steps)
