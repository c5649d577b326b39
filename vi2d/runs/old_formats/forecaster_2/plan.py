"""What follows from the data's shape: the look-back and the windows that validate."""

import math

import numpy as np

from vi2d.data.windows import spread

MAX_LOOKBACK, LOOKBACK_HORIZONS = 336, 10
MOST_ROWS, SAMPLED_ROWS = 2_500_000, 750_000  # of a panel; past the first, some of its series stand for all
VALIDATION_SERIES, VALIDATION_VALUES, TRAINING_WINDOWS = 2000, 100_000, 300_000

Origins = tuple[np.ndarray, np.ndarray]  # each window's series, and its first future row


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
