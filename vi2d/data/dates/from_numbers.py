"""Times written as one number: 20240131, 202405, Unix times, a spreadsheet's serials or counted steps."""

import re

import numpy as np
import pandas as pd

from vi2d.data.dates.days import QUARTERLY, WEEKLY, period_starts
from vi2d.data.dates.months_and_weeks import first_days, full_years

YEARLY = "year|jahr|yyyy|^(yr|fy|ano|annee|anno|jaar)$"  # within folded names
_MONTHLY = "month|monat"
_DATED = "date|datum|fecha|period|^ds$"
# Dates written as one number: by their digits, what the column's name must hold.
_DIGITS = {4: f"{YEARLY}|{_DATED}", 5: QUARTERLY, 6: f"{_MONTHLY}|yyyy|^ym$|{WEEKLY}|{QUARTERLY}|{_DATED}"}
_UNIX = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second


def dates_from_parts(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> np.ndarray:
    """NaT where they make no date."""
    starts = first_days(years, months.astype(int))
    dates = starts + (days.astype(int) - 1)
    valid = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == starts.astype("datetime64[M]"))
    return np.where(valid, dates, np.datetime64("NaT", "D"))


def clock_seconds(numbers: np.ndarray, digits: int) -> np.ndarray:
    """For times of day written as HH, HHMM or HHMMSS. NaN where there is no such time."""
    numbers = numbers * 10 ** (6 - digits)
    hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
    valid = (numbers >= 0) & (numbers <= 240_000) & (minutes < 60) & (seconds < 60)
    return np.where(valid, 3600 * hours + 60 * minutes + seconds, np.nan)


def _from_digits(numbers: np.ndarray, name: str) -> np.ndarray | None:
    digits = len(str(numbers[0]))
    if (
        digits == 6
        and re.search("date|datum|fecha", name)
        and (numbers.max() >= 220_000 or (numbers % 100).max() > 12)
    ):
        short = dates_from_parts(full_years(numbers // 10_000), numbers // 100 % 100, numbers % 100)
        if not np.isnat(short).any() and (numbers % 100).min() > 0:  # 240131
            return short
    years = numbers // 10 ** max(digits - 4, 0)
    first_year = 1900 if digits == 10 else 1700  # today's Unix times start with 17
    # Six digits that jump from 202112 to 202201 need no name.
    is_named = re.search(_DIGITS.get(digits, ""), name) or (
        digits == 6 and np.ptp(years) and len(numbers) > 7
    )
    if not first_year <= years.min() <= years.max() < 2200 or not is_named:
        return None
    if digits == 4:
        return first_days(years)
    if digits in _DIGITS:
        return period_starts(years, numbers % 10 ** (digits - 4), name)
    if digits not in (8, 10, 12, 14):
        return None
    days, clock = np.divmod(numbers, 10 ** (digits - 8))
    stamps = dates_from_parts(years, days // 100 % 100, days % 100) + pd.to_timedelta(
        clock_seconds(clock, digits - 8), "s"
    ).to_numpy("timedelta64[us]")
    return None if np.isnat(stamps).any() else stamps


def _dotted_periods(values: np.ndarray, name: str) -> np.ndarray | None:
    """A year and its quarter, month or week with a dot between them: 2024.1, 2024.01 or 01.2024."""
    if not re.search(f"{QUARTERLY}|{_MONTHLY}|{WEEKLY}|{_DATED}", name) or not (values % 1).all():
        return None
    if values.min() > 1 and values.max() < 54:
        numbers, years = np.divmod((10_000 * values).round(6), 10_000)
        if (years == 2000).all() or (np.ptp(years) and not np.ptp(numbers)):  # 1.2, 2.2; or a rate near 1.2
            return None
    elif re.search(f"{QUARTERLY}|{_MONTHLY}|{WEEKLY}", name):
        scale = 10 if re.search(QUARTERLY, name) else 100
        years, numbers = np.divmod((scale * values).round(6), scale)
    else:
        return None
    if (years % 1).any() or (numbers % 1).any() or not 1700 <= years.min() <= years.max() < 2200:
        return None
    return period_starts(years.astype(int), numbers.astype(int), name)


def unix_unit(highest: float) -> str:
    """The coarsest unit in which a Unix time lies before the year 5138."""
    return next((unit for unit, per_second in _UNIX.items() if highest < 1e11 * per_second), "ns")


def stamps_from_numbers(values: np.ndarray, name: str, notes: list[str]) -> pd.Index:
    """Dates where the column's name and range say so, else counted steps. `name` is folded."""
    if (dates := _dotted_periods(values, name)) is not None:
        return pd.DatetimeIndex(dates.astype("datetime64[us]"))
    low, high, whole = values.min(), values.max(), bool((values % 1 == 0).all())
    if whole and 1700 <= low <= high < 1e14:
        rows, numbers = pd.factorize(values)
        if (dates := _from_digits(numbers.astype(np.int64), name)) is not None:
            return pd.DatetimeIndex(dates.astype("datetime64[us]")[rows])
    per_second = _UNIX[unit := unix_unit(high)]
    if 3e8 <= low / per_second <= high / per_second < 4.2e9:
        notes.append(f"The times are read as Unix times in {unit.replace('u', 'µ')}, UTC")
        return pd.DatetimeIndex((values * (1e6 / per_second)).round().astype("datetime64[us]"), tz="UTC")
    dated = re.search("date|datum|day|week|month|period|^ds$", name) or (
        re.search("^time(stamp)?$", name) and not whole
    )
    if dated and 20_000 <= low <= high < 80_000:
        notes.append("The times are read as a spreadsheet's day numbers")
        seconds = (values * 86_400).round()
        if len(np.unique(seconds)) < len(np.unique(values)):
            seconds = (values * 86_400).round(3)
        return pd.DatetimeIndex(
            np.datetime64("1899-12-30", "us") + (seconds * 1e6).round().astype("timedelta64[us]")
        )
    return pd.Index(values.astype(np.int64) if whole and max(-low, high) < 2**53 else values)


def are_stamps(values: np.ndarray, name: str, is_hinted: bool) -> bool:
    """Whether numbers under an unusual name are dates. Without a hint in it they must be evenly spaced."""
    if not np.isfinite(values).all() or len(distinct := pd.unique(values)) < (2 if is_hinted else 8):
        return False
    stamps = stamps_from_numbers(distinct, name, [])
    if not isinstance(stamps, pd.DatetimeIndex):
        return False
    seconds = np.diff(np.sort(stamps.as_unit("ms").asi8)) / 1000
    is_even = np.isclose(seconds, np.median(seconds), rtol=0.11).mean() > 0.7
    moves = np.sign(np.diff(distinct))
    if not (is_even or (is_hinted and abs(moves.mean()) > 0.9)):
        return False
    if stamps.tz is None:
        return True
    # Many totals are as large as Unix times, but they seldom grow by whole minutes.
    return 1990 <= stamps.min().year <= stamps.max().year < 2040 and (
        is_hinted or np.median(seconds) % 60 == 0
    )
