"""Finding the training rows that are faults, so that they are not learned as normal.

Wild values, over 1.5 widths outside the range that holds 95% of a channel, go before training, since they
would spoil the scale. Subtler faults show in the first scores. What recurs at regular intervals is trusted.
"""

import numpy as np
import pandas as pd

from vi2d.tasks.anomaly.scale import COMMON_UNIT, commands
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.anomaly.vus import events_of

SHARE = 0.05
FEWEST_ROWS = 50  # in fewer, nothing is rare
# A value is wild this many widths outside the range that holds all but the tails of its channel.
TAIL, WILD = 0.025, 1.5
# As multiples of the way from the median log score to the upper quartile, which faults hardly move.
PEAK, EDGE = 10.0, 5.0
HABIT, JITTER = 4, 0.1


def share_of(settings: AnomalySettings) -> float:
    """The most rows that may be distrusted."""
    return 0.0 if settings.plain else SHARE if settings.distrust is None else settings.distrust


def wild_cells(values: np.ndarray, common_scale: bool, settings: AnomalySettings) -> np.ndarray:
    """(rows, channels) in the user's units -> the same shape, true where a value is wild."""
    excess = np.zeros(values.shape, np.float32)
    for channel in np.flatnonzero(~commands(values)):
        column = values[:, channel]
        if np.count_nonzero(~np.isnan(column)) < FEWEST_ROWS:
            continue
        low, high = np.nanquantile(column, [TAIL, 1 - TAIL])
        width = max(high - low, 4 * COMMON_UNIT * common_scale, 1e-9 * max(abs(low), abs(high), 1e-100))
        beyond = np.fmin(np.maximum(low - column, column - high).clip(None, 1e30 * width) / width, 1e30)
        stretches = events_of(wild := (beyond > WILD) & ~np.isnan(column))
        # A channel that mostly rests has no width to judge by, and leaving its rest may be what it is for.
        if not (_is_regular(stretches[:, 0]) or (low == high and len(stretches) >= HABIT)):
            excess[wild, channel] = beyond[wild]
    return (excess > 0) & _highest(excess.max(1), share_of(settings) * len(values))[:, None]


def outstanding_rows(
    scores: np.ndarray, normal: np.ndarray, settings: AnomalySettings, share_taken: float
) -> np.ndarray:
    """(rows,): the stretches that score far above the other `normal` rows; as many as there is room for."""
    found, room = np.zeros(len(scores), bool), (share_of(settings) - share_taken) * len(scores)
    if normal.sum() < FEWEST_ROWS:
        return found
    logs = np.log(scores)
    median, high = np.quantile(logs[normal], [0.5, 0.75])
    heights = (logs - median) / max(high - median, 0.01)
    stretches = [
        edges for edges in events_of(normal & (heights > EDGE)) if heights[slice(*edges)].max() > PEAK
    ]
    if not _is_regular(np.array([start for start, _ in stretches])):
        for start, stop in stretches:
            found[start:stop] = True
    return _highest(np.where(found, heights, 0), room)


def undisturbed(normal: np.ndarray, distrusted: np.ndarray, window: int) -> np.ndarray:
    """The `normal` rows without a distrusted one in their window, unless that leaves too few."""
    count = np.cumsum(distrusted)
    calm = normal & (count == np.concatenate([np.zeros(window, int), count])[: len(count)])
    return calm if 4 * calm.sum() > normal.sum() else normal


def repaired(scaled: np.ndarray, distrusted: np.ndarray) -> np.ndarray:
    """With a straight line through the distrusted rows, so that those after them still have a past."""
    if not distrusted.any():
        return scaled
    line = pd.DataFrame(np.where(distrusted[:, None], np.nan, scaled)).interpolate(limit_direction="both")
    return np.where(distrusted[:, None], line.to_numpy(), scaled)


def _highest(heights: np.ndarray, most: float) -> np.ndarray:
    """Which of the positive `heights` there is room for."""
    return heights > np.sort(heights)[-max(0, int(most)) - 1]


def _is_regular(starts: np.ndarray) -> bool:
    """What comes by the clock, as a nightly job does, is part of the normal."""
    if len(starts) < 2 * HABIT:
        return False
    waits = np.diff(starts)
    return bool(np.median(np.abs(waits - np.median(waits))) <= JITTER * np.median(waits))
