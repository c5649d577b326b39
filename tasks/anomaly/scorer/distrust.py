"""Finds the training rows that look like faults, so that they are not learned as normal.

Outliers are removed first, because they would distort the scale. An outlier lies outside the range that holds
95% of its channel's values, by more than 1.5 times the width of that range. The detector then scores the
training rows, and removes the stretches that score far above the rest. Anything that recurs at regular
intervals is kept as normal.
"""

import numpy as np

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


def wild_cells(values: np.ndarray, least_widths: np.ndarray, settings: AnomalySettings) -> np.ndarray:
    """(rows, channels) -> the same shape, true where a value is wild. least_widths: (channels,)."""
    excess = np.zeros(values.shape, np.float32)
    for channel, column in enumerate(np.ascontiguousarray(values.T, np.float64)):
        if len(known := np.sort(column[~np.isnan(column)])) < FEWEST_ROWS:
            continue
        low, high = known[[int(TAIL * len(known)), -1 - int(TAIL * len(known))]]
        width = max(high - low, least_widths[channel], 1e-9 * max(abs(low), abs(high), 1e-100))
        beyond = np.maximum(low - column, column - high).clip(None, 1e30 * width) / width
        stretches = events_of(wild := beyond > WILD)
        # A channel that mostly rests has no width to judge by, and leaving its rest may be what it is for.
        if not (_is_regular(stretches[:, 0]) or (low == high and len(stretches) >= HABIT)):
            excess[wild, channel] = beyond[wild]
    return (excess > 0) & _highest(excess.max(1), share_of(settings) * len(values))[:, None]


def suspect_rows(
    logs: np.ndarray, normal: np.ndarray, settings: AnomalySettings, share_taken: float
) -> np.ndarray:
    """(rows,): the stretches that score far above the other `normal` rows; as many as there is room for."""
    found, room = np.zeros(len(logs), bool), (share_of(settings) - share_taken) * len(logs)
    if normal.sum() < FEWEST_ROWS:
        return found
    median, high = np.quantile(logs[normal], [0.5, 0.75])
    heights = (logs - median) / max(high - median, 0.01)
    stretches = [
        edges for edges in events_of(normal & (heights > EDGE)) if heights[slice(*edges)].max() > PEAK
    ]
    if not _is_regular(np.array([start for start, _ in stretches])):
        for start, stop in stretches:
            found[start:stop] = True
    return _highest(np.where(found, heights, 0), room)


def _highest(heights: np.ndarray, most: float) -> np.ndarray:
    """Which of the positive `heights` there is room for."""
    return heights > np.sort(heights)[-max(0, int(most)) - 1]


def _is_regular(starts: np.ndarray) -> bool:
    """What keeps time is part of the normal, even where no season was found for it."""
    if len(starts) < 2 * HABIT:
        return False
    waits = np.diff(starts)
    return bool(np.median(np.abs(waits - np.median(waits))) <= JITTER * np.median(waits))
