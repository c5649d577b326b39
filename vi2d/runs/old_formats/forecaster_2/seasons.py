"""Which seasons a forecast follows: those of the calendar, or one that the values show."""

import numpy as np

from vi2d.data import Timeline
from vi2d.data.windows import spread
from vi2d.runs.old_formats.forecaster_2 import calendar
from vi2d.runs.old_formats.forecaster_2.baselines import without_gaps
from vi2d.runs.old_formats.forecaster_2.smoothers import smooth

LONGEST_SEASON, LONGEST_FOUND = 1500, 400
CLEAR_PEAK, FAINT_PEAK = 0.2, 0.05  # of the autocorrelation
CLEAR_GAIN = 0.1  # of the smoothers' error, for a season that the calendar does not have
MANY_SERIES = 10


def step_days(timeline: Timeline) -> float:
    """0 where there are no dates."""
    return calendar.step_days(timeline) if calendar.is_dated(timeline) else 0.0


def natural_seasons(timeline: Timeline, period: int) -> list[int]:
    """The period and, above a day the week, or above a week the year."""
    days = period * step_days(timeline)
    longer = 7 * period if abs(days - 1) < 1e-6 else 52 * period if days in (5, 7) else 1
    return [one for one in (period, longer) if 1 < one <= LONGEST_SEASON]


def calendar_seasons(timeline: Timeline, period: int) -> list[int]:
    """Those that the rows cover."""
    return [one for one in natural_seasons(timeline, period) if one <= len(timeline) - 2]


def context_for(seasons: list[int]) -> int:
    return max(200, 4 * min(seasons, default=0), 3 * max(seasons, default=0) + 2)


def seasons_shown(
    series: list[np.ndarray], usual: list[int], horizon: int, as_hint: bool = False
) -> list[int]:
    """The usual seasons, unless the smoothers do clearly better with one at a peak of the autocorrelation.

    as_hint: for a model that can disregard a wrong season. Then any that many series share counts.
    """
    sample = [series[index][-4 * LONGEST_FOUND :] for index in spread(len(series), 50)]
    sample = [values for values in sample if np.isfinite(values).sum() >= 8]
    least_peak, least_gain = CLEAR_PEAK, CLEAR_GAIN
    if as_hint and len(sample) >= MANY_SERIES:
        least_peak = float(np.clip(3 / np.sqrt(sum(map(len, sample))), FAINT_PEAK, CLEAR_PEAK))
        least_gain = -np.inf
    found = [
        [lag, *(one for one in usual if one > lag and not one % lag)][:2]
        for lag in _peaks(sample, least_peak)
        if lag not in usual
    ]
    if not found:
        return usual
    steps = max(map(len, sample))
    windows = np.stack(
        [np.pad(values, (steps - len(values), 0), constant_values=np.nan) for values in sample]
    )
    clock = np.tile(np.arange(steps + min(horizon, 48)), (len(sample), 1))
    errors = [smooth(windows, clock, seasons).error.mean(1) for seasons in (usual, *found)]
    moves = errors[0] > 1e-200
    gains = [1 - np.mean(error[moves] / errors[0][moves]) if moves.any() else 0 for error in errors[1:]]
    return found[int(np.argmax(gains))] if max(gains) > least_gain else usual


def _peaks(series: list[np.ndarray], least: float) -> list[int]:
    """The first and the highest peak in the mean autocorrelation, of the values and of their changes."""
    lags: set[int] = set()
    for view in (_detrended, np.diff):
        total = np.zeros(LONGEST_FOUND)
        for values in map(without_gaps, series):
            centred = view(values - values[-1])
            centred = (centred - centred.mean()) / (np.abs(centred).max() or 1)
            lagged = np.correlate(centred, centred, "full")[len(centred) - 1 :][
                : min(LONGEST_FOUND, len(values) // 2 + 1)
            ]
            total[: len(lagged)] += lagged / (lagged[0] or 1) / len(series)
        if peaks := clear_peaks(total, least):
            lags |= {peaks[0], max(peaks, key=total.__getitem__)}
    return sorted(lags)


def _detrended(values: np.ndarray) -> np.ndarray:
    rows = np.arange(len(values)) - (len(values) - 1) / 2
    return values - rows * (rows @ values) / (rows @ rows)


def clear_peaks(values: np.ndarray, least: float) -> list[int]:
    """Those of that height and prominence. SciPy's `find_peaks` is slow to import."""
    inner = values[1:-1]
    peaks = np.flatnonzero((inner > values[:-2]) & (inner > values[2:]) & (inner >= least)) + 1

    def dip(side: np.ndarray) -> float:
        return side[0] - side[np.maximum.accumulate(side) <= side[0]].min()

    return [peak for peak in peaks.tolist() if min(dip(values[peak:]), dip(values[peak::-1])) >= least]
