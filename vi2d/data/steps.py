"""The arithmetic of steps, for `Timeline`: naming them, comparing them and counting on by them."""

import math
import re
from functools import cache

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from vi2d.data.month_days import month_days
from vi2d.errors import UserError

Step = str | float

_SECOND, _DAY = 10**9, 86_400 * 10**9
UNITS = {"D": _DAY, "h": 3600 * _SECOND, "min": 60 * _SECOND, "s": _SECOND, "ms": 10**6, "us": 1000}
MONTHLY = ("MS", "ME", "BMS", "BME")
_LENGTHS = UNITS | {"B": _DAY} | dict.fromkeys(MONTHLY, 28 * _DAY)  # the shortest, in nanoseconds
JITTER = 0.2  # a stamp this share of a step late still counts as on time


@cache
def parts_of(step: str) -> tuple[int, str]:
    """A pandas frequency as a count and one of the units in _LENGTHS."""
    offset = to_offset(step)
    unit = offset.rule_code.split("-")[0]
    if unit == "W":
        return 7 * offset.n, "D"
    if longer := re.fullmatch(r"(B?)([QY])([SE])", unit):
        return offset.n * (3 if longer[2] == "Q" else 12), f"{longer[1]}M{longer[3]}"
    return offset.n, unit


def spell_step(count: int, unit: str) -> str:
    return unit if count == 1 else f"{count}{unit}"


def pandas_name(text: str) -> str:
    """Also for 1M, 1H and 1d, which pandas has dropped, and for plain words."""
    words = {"h|hours?": "h", "d|days?": "D", "w|weeks?": "W", "(?-i:M)|mo|months?": "MS"}
    for word, name in (words | {"q|quarters?": "QS", "y|years?": "YS"}).items():
        if found := re.fullmatch(rf"(?i)(\d*) ?(?:{word})", text):
            return found[1] + name
    return text


def parse_step(text: str, times: pd.Index) -> Step:
    """The value of `data.step`, for dates or for counted steps."""
    dated = isinstance(times, pd.DatetimeIndex)
    if dated and (pattern := month_days(text)):
        return str(pattern)
    try:
        if dated and (parts := parts_of(pandas_name(text)))[0] > 0 and parts[1] in _LENGTHS:
            return spell_step(*parts)
        if not dated and 0 < float(text) < np.inf:
            return float(text)
    except ValueError:
        pass
    expected = "a frequency such as 15min, h, D, B, W, MS or ME" if dated else "a number above 0"
    raise UserError(f"data.step={text} does not suit the time column. Give {expected}.")


def _mean_days(step: str) -> float:
    if pattern := month_days(step):
        return pattern.mean_days
    span = pd.date_range("2000-01-01", periods=9, freq=step)
    return float((span[-1] - span[0]).total_seconds()) / 8 / 86_400


def falls_on(times: pd.Index, step: Step) -> bool:
    """Whether the step is one of set days of the month, and the stamps lie on those."""
    pattern = month_days(step)
    return pattern is not None and pattern.holds(times.unique().tz_localize(None).to_numpy("datetime64[D]"))


def same_step(first: Step | None, second: Step | None) -> bool:
    """Weeks that end on different days, or months stamped at either end, are still the same length."""
    if isinstance(first, str) and isinstance(second, str):
        # A few of the stamps on set days of the month show no more than their distance.
        tolerance = 0.1 if month_days(first) or month_days(second) else 0.05
        return math.isclose(_mean_days(first), _mean_days(second), rel_tol=tolerance)
    return (
        isinstance(first, str)
        or isinstance(second, str)
        or math.isclose(first or 0, second or 0, rel_tol=0.05)
    )


def day_in(months: np.ndarray, unit: str, day: int) -> np.ndarray:
    """The date in each month on which a monthly step falls. "MS" keeps the given day of the month."""
    first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
    if unit == "BMS":
        return np.busday_offset(first, 0, roll="forward")
    if unit == "BME":
        return np.busday_offset(last, 0, roll="backward")
    return last if unit == "ME" else np.minimum(first + (day - 1), last)


def stamps_after(origin: pd.Timestamp | float, step: Step, steps: np.ndarray) -> pd.Index:
    """The stamps that lie the given numbers of steps after `origin`."""
    if not isinstance(origin, pd.Timestamp):
        whole = all(float(number).is_integer() and abs(float(number)) < 2**53 for number in (origin, step))
        return pd.Index(int(origin) + steps * int(step) if whole else (origin + steps * float(step)).round(9))
    pattern = month_days(step)
    count, unit = (1, "D") if pattern else parts_of(str(step))
    if _LENGTHS[unit] < _DAY:
        moved = origin.as_unit("us").to_datetime64() + steps * np.timedelta64(
            count * UNITS[unit] // 1000, "us"
        )
        index = pd.DatetimeIndex(moved)
        return index if origin.tz is None else index.tz_localize("UTC").tz_convert(origin.tz)
    # Days and months follow the wall clock through daylight saving.
    wall = origin.tz_localize(None).as_unit("us").to_datetime64()
    day = wall.astype("datetime64[D]")
    if pattern:
        days = pattern.after(day, steps)
    elif unit in MONTHLY:
        days = day_in(day.astype("datetime64[M]") + steps * count, unit, origin.day)
    else:
        days = np.busday_offset(day, steps * count, roll="backward") if unit == "B" else day + steps * count
    index = pd.DatetimeIndex(days + (wall - day))
    if origin.tz is None:
        return index
    return index.tz_localize(origin.tz, ambiguous=np.ones(len(index), bool), nonexistent="shift_forward")


def shortest_length(step: Step) -> float:
    """In microseconds for dates. A month counts as 28 days."""
    if not isinstance(step, str):
        return step
    if pattern := month_days(step):
        return 28 * pattern.months // len(pattern.days) * _DAY // 1000
    count, unit = parts_of(step)
    return count * _LENGTHS[unit] // 1000


def seasonal_period(step: Step | None) -> int:
    if not isinstance(step, str):
        return 1
    if pattern := month_days(step):
        return 12 * len(pattern.days) // pattern.months if 12 % pattern.months == 0 else 1
    count, unit = parts_of(step)
    if unit in MONTHLY:
        return 12 // count if 12 % count == 0 else 1
    if unit == "B":
        return 5 if count == 1 else 1
    length = count * UNITS.get(unit, 0)
    if length == 7 * _DAY:
        return 52
    if length < 60 * _SECOND:
        cycle = 60 * _SECOND if length >= _SECOND else _SECOND
    else:
        cycle = _DAY if length < _DAY else 7 * _DAY
    return cycle // length if length and cycle % length == 0 else 1
