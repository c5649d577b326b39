"""A column's dates. What one spelling leaves open, the others settle: the order, the century, the period."""

import re

import numpy as np

from vi2d.data.cells.sheet import Sheet
from vi2d.data.dates.months_and_weeks import first_days, full_years, week_starts
from vi2d.data.dates.spellings import named_week, named_year, numbered_period, parse_date
from vi2d.data.names import fold

NOT_A_DATE = "is not a date or time. Correct it, or name the time column with data.time."
WEEKS_OVERLAP = "lies in weeks that overlap at a new year. Give each week's first day instead."
WEEKLY, QUARTERLY = "week|wk|kw|woche|semana|semaine|yyyyww", "quart|qtr|trimest|yyyyq"  # within folded names


def period_starts(years: np.ndarray, numbers: np.ndarray, name: str) -> np.ndarray | None:
    """The first days of each year's numbered months, weeks or quarters. name: the column's, folded."""
    if not 0 <= numbers.min() <= numbers.max() <= 53:
        return None
    many = len(np.unique(numbers[numbers > 12])) > 1  # one 13 is a typing error
    if re.search(WEEKLY, name) or (many and "month" not in name):
        return week_starts(years, numbers)
    is_quarterly = re.search(QUARTERLY, name) or (np.ptp(years) > 1 and set(numbers) == {1, 2, 3, 4})
    months = 3 * numbers - 2 if is_quarterly and "month" not in name else numbers
    return first_days(years, months) if 1 <= months.min() <= months.max() <= 12 else None


def _read(spellings: list[str], day_first: bool) -> np.ndarray:
    days = np.array([parse_date(spelling, day_first) for spelling in spellings], "datetime64[D]")
    short = np.array([not re.search(r"\d{4}", spelling) for spelling in spellings]) & ~np.isnat(days)
    if short.any():
        months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]").astype(int) + 1970
        shifts = 12 * (full_years(years[~np.isnat(days)]) - years[~np.isnat(days)])[short[~np.isnat(days)]]
        days[short] = (months[short] + shifts).astype("datetime64[D]") + (days - months)[short]
    return days


def _unevenness(days: np.ndarray) -> float:
    """The widest gap between the dates, over the narrowest."""
    apart = np.diff(np.unique(days)).astype(int)
    return float(apart.max() / apart.min()) if len(apart) > 1 else np.inf


def _year_may_lead(spellings: list[str], days: np.ndarray) -> bool:
    """Whether dates such as 24/01/05 make a closer series with the year first than `days` do."""
    if len(days) < 2 or not all(re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", spelling) for spelling in spellings):
        return False
    other = np.array([parse_date(f"20{spelling}", False) for spelling in spellings], "datetime64[D]")
    if np.isnat(other).any():
        return False
    return bool(np.ptp(other) < np.ptp(days) and _unevenness(other) <= 2 * _unevenness(days))


def _lacks_a_year(spellings: list[str]) -> bool:
    """In Jan 21, Jan 22 and so on the number moves faster than the month, so it is the day."""
    parts = [re.fullmatch(r"([^\W\d]+)\.?([-/ ])([0-3]\d)", spelling) for spelling in spellings]
    months = [found[1] for found in parts if found]
    if len(months) < max(len(spellings), 3) or (len(set(months)) == 1 and "-" in spellings[0]):
        return False
    return bool((np.array(months[1:]) == months[:-1]).mean() > 0.5)


def parse_days(
    sheet: Sheet,
    position: int,
    spellings: list[str],
    codes: np.ndarray,
    day_first: bool | None,
    notes: list[str],
) -> np.ndarray:
    """The date of each spelling. codes: each row's place among them, to name a faulty row."""
    if len(spellings) > 1 and all(map(named_year, spellings)):
        return first_days(np.array(list(map(named_year, spellings))))
    for form, name in ((named_week, "week"), (numbered_period, fold(sheet.names[position]))):
        if all(map(form, spellings)):
            years, numbers = np.array(list(map(form, spellings))).T
            if (starts := period_starts(years, numbers, name)) is not None:
                return starts
            if form is named_week:
                raise sheet.fault(position, numbers[codes].argmax(), WEEKS_OVERLAP)
    if _lacks_a_year(spellings):
        raise sheet.fault(position, 0, "may be a day without its year. Write the year in four digits.")
    open_order = [re.search(r"(^| )\d\d?[-/.] ?\d\d?[-/.] ?\d", spelling) for spelling in spellings]
    dotted = all("." in found[0] for found in open_order if found)
    orders = [day_first] if day_first is not None else [True] if dotted else [True, False]
    readings = {order: _read(spellings, order) for order in orders}
    valid = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        best = min(readings.values(), key=lambda days: np.isnat(days).sum())
        hint = " It does not fit data.day_first." if day_first is not None and any(open_order) else ""
        odd = np.isnat(best) & [named_week(spelling) is None for spelling in spellings]
        raise sheet.fault(position, odd[codes].argmax(), NOT_A_DATE + hint)
    if len(valid) == 2 and (differs := valid[True] != valid[False]).any():
        # The first of twelve months and the first twelve days of January are both even, and stay in doubt.
        even = {order: days for order, days in valid.items() if _unevenness(days) <= 4}
        if len(valid := even) != 1:
            raise sheet.fault(
                position,
                differs[codes].argmax(),
                "may have the day or the month first. Set data.day_first=true or data.day_first=false.",
            )
    order, days = next(iter(valid.items()))
    if day_first is None and _year_may_lead(spellings, days):
        raise sheet.fault(
            position, 0, "may have the year first. Write it in four digits, or set data.day_first."
        )
    if any(open_order):
        notes.append(f"Dates are read with the {'day' if order else 'month'} first")
    return days
