"""Finding the training rows that are faults, so that they are not learned as normal.

Wild values go before training, since they would spoil the scale. Subtler faults show in the first scores.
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
# In logarithms, as multiples of the distance from the median score to its 90% quantile.
PEAK, EDGE = 5.0, 2.5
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
    worst, most = excess.max(1), int(share_of(settings) * len(values))
    return (excess > 0) & (worst > np.sort(worst)[-most - 1])[:, None]


def outstanding_rows(
    scores: np.ndarray, normal: np.ndarray, settings: AnomalySettings, share_taken: float
) -> np.ndarray:
    """(rows,): the stretches that score far above the other `normal` rows; as many as there is room for."""
    found, room = np.zeros(len(scores), bool), (share_of(settings) - share_taken) * len(scores)
    if normal.sum() < FEWEST_ROWS:
        return found
    logs = np.log(scores)
    median, high = np.quantile(logs[normal], [0.5, 0.9])
    heights = (logs - median) / max(high - median, 0.02)
    stretches = [
        (heights[start:stop].max(), start, stop) for start, stop in events_of(normal & (heights > EDGE))
    ]
    stretches = [stretch for stretch in stretches if stretch[0] > PEAK]
    if not _is_regular(np.array([start for _, start, _ in stretches])):
        for _, start, stop in sorted(stretches, reverse=True):
            if stop - start <= room:
                found[start:stop], room = True, room - (stop - start)
    return found


def repaired(scaled: np.ndarray, distrusted: np.ndarray) -> np.ndarray:
    """With a straight line through the distrusted rows, so that those after them still have a past."""
    if not distrusted.any():
        return scaled
    line = pd.DataFrame(np.where(distrusted[:, None], np.nan, scaled)).interpolate(limit_direction="both")
    return np.where(distrusted[:, None], line.to_numpy(), scaled)


def _is_regular(starts: np.ndarray) -> bool:
    """What comes by the clock, as a nightly job does, is part of the normal."""
    if len(starts) < 2 * HABIT:
        return False
    waits = np.diff(starts)
    return bool(np.median(np.abs(waits - np.median(waits))) <= JITTER * np.median(waits))
