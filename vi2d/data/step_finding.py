"""Finding the step that stamps show."""

import numpy as np
import pandas as pd

from vi2d.data.month_days import find_month_days
from vi2d.data.steps import JITTER, UNITS, Step, day_in, spell_step

_DAY = UNITS["D"]
# Where this share of rows lie closest together and the others skip whole steps, that is the step.
_ADJACENT = 0.4
_FITTING = 0.85  # the share of distances that must be whole steps
_SPARSEST = 20  # steps a row


def _usual(distances: np.ndarray, units: tuple[float, ...] = ()) -> float:
    if (distances == (least := distances.min())).mean() >= _ADJACENT and not (distances % least).any():
        return float(least)
    usual = _commonest(distances, units)
    # Rows that skip most steps, as sales of a slow item do, fit no grid but the finest.
    is_sparse = distances.mean() <= _SPARSEST * least or (
        distances.sum() <= 1000 * least and len(distances) > 9
    )
    return (
        float(least) if is_sparse and not (distances % least).any() and not _fit(distances, usual) else usual
    )


def _fit(distances: np.ndarray, step: float) -> bool:
    steps = distances / step
    return bool((np.abs(steps - np.maximum(steps.round(), 1)) <= JITTER).mean() >= _FITTING)


def _commonest(distances: np.ndarray, units: tuple[float, ...]) -> float:
    """The commonest distance or, where a clock jitters, the roundest one that the jitter allows."""
    median = np.quantile(distances, 0.5, method="lower")
    near = distances[np.abs(distances - median) <= 2 * JITTER * median]
    values, counts = np.unique(near, return_counts=True)
    mean, commonest = float(near.mean()), float(values[counts.argmax()])
    if counts.max() > 0.6 * len(near) and abs(commonest - mean) < 0.01 * mean:
        return commonest
    spread = 3 * float(near.std())
    candidates = [(round(mean / unit) * unit, spread / len(near) ** 0.5) for unit in units]
    # Jitter cancels over consecutive distances, and a step that is rounded too far drifts off the stamps.
    candidates += [(float(f"{mean:.{digits}g}"), spread / len(near)) for digits in range(1, 9)]
    return next((value for value, error in candidates if value and abs(value - mean) <= error), mean)


def _calendar_step(wall: pd.DatetimeIndex) -> str | None:
    """The step of dates that lie whole days apart, where the calendar makes it uneven."""
    days = wall.to_numpy().astype("datetime64[D]")
    apart = np.diff(days).view(np.int64)
    if (usual := np.quantile(apart[apart > 0], 0.5, method="lower")) == 1:
        two_weekends = np.ptp(days).astype(int) >= 11 or (apart == 3).any()
        return "B" if two_weekends and np.is_busday(days).all() else None
    months = days.astype("datetime64[M]")
    months_apart = np.diff(months).astype(int)
    if usual >= 28 and (months_apart > 0).any():
        count = int(_usual(months_apart[months_apart > 0]))
        for unit in ("ME", "MS", "BME", "BMS"):
            if (day_in(months, unit, int(wall.day.max())) == days).all():
                return spell_step(count, unit)
        if pattern := find_month_days(np.unique(days)):
            return str(pattern)
        # Such as each month's first or last trading day. Periods of four weeks are not months.
        if (apart[apart > 0] % 7).any() and (wall.day.min() > 20 or wall.day.max() < 8):
            return spell_step(count, "ME" if wall.day.min() > 20 else "BMS")
    pattern = find_month_days(np.unique(days))
    return str(pattern) if pattern else None


def _skips_days(apart: np.ndarray) -> bool:
    """Whether dates at these distances in days are too uneven for any longer step."""
    if (apart % 1).any() or apart.min() == apart.max() or len(apart) < 5:
        return False
    return not _fit(apart, _usual(apart)) and bool(apart.mean() <= _SPARSEST or apart.sum() <= 1000)


def infer_step(times: pd.Index) -> Step | None:
    """The usual distance between stamps in time order. Several series may follow one another."""
    if not isinstance(times, pd.DatetimeIndex):
        apart = np.diff(times.to_numpy(dtype=float))
        if not (apart > 0).any():
            return None
        digits = 5 - int(np.floor(np.log10(np.median(apart[apart > 0]))))
        return _usual(apart[apart > 0].round(digits))
    apart = np.diff(times.as_unit("us").asi8)
    if not (apart > 0).any():
        return None
    wall, day = times.tz_localize(None).as_unit("us"), _DAY // 1000
    if apart[apart > 0].min() > day // 2 and np.ptp(wall.asi8) >= day:
        if step := _calendar_step(wall):
            return step
        apart = np.diff(wall.asi8)
        if _skips_days(apart[apart > 0] / day):
            return "D"
    length = round(_usual(apart[apart > 0], tuple(size / 1000 for size in UNITS.values()))) * 1000
    unit = next(unit for unit, size in UNITS.items() if length % size == 0)
    return spell_step(length // UNITS[unit], unit)
