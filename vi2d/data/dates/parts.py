"""Which part of a time a column holds, and its numbers."""

import re

import numpy as np

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, codes_of, column_kind, sample
from vi2d.data.dates.from_numbers import clock_seconds
from vi2d.data.dates.months_and_weeks import month_number
from vi2d.data.dates.spellings import CLOCK, DURATION, bare_stamp
from vi2d.data.names import fold

# Folded names. A slot is one of the equal parts of a day or a year, whose number shows how long it is.
_NAMES = {
    "slot": "(settlement|trading|fiscal)?(period|interval)|slot|half(hour|year)?|semester",
    "day": "day(of(month|year|week))?|weekday|dy|dd|doy|julianday|tag|dia|jour|giorno",
    "week": ".*week.*|wk|kw|woche|semana|semaine",
    "month": ".*month.*|mo|mon|mnth|mm|monat|mes|mois|mese|maand",
    "quarter": ".*(quarter|qtr).*|q|quartal|trimestre",
    "year": "(fiscal|calendar|iso|epi|mmwr)?year|yr|yy|yyyy|fy|jahr|ano|annee|anno|jaar",
    "hour": ".*hour.*|hr|hh|he|stunde|hora|heure|ora",
    "minute": "minute.*|min|mn|mi|minuto",
    "second": "seconds?|sec|ss|sekunde",
    "clock": "(local|start)?time(ofday)?|hhmm(ss)?|hrmn|clock|zeit|uhrzeit",
}
_LETTERS = {"quarter": r"(q|qtr|quarter) ?0?[1-4]", "month": r"m(0[1-9]|1[0-2])"}
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_SLOTS_A_DAY = (24, 48, 96, 144, 288)
_DOTTED_CLOCK = r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d"


def unit_by_name(name: str) -> str | None:
    folded = fold(name)
    return next(
        (u for u, names in _NAMES.items() if re.fullmatch(rf"({names})(no|nr|num|number|utc|\(.*)?", folded)),
        None,
    )


def unit_of(sheet: Sheet, position: int, kind: str | None = None) -> str | None:
    """The part of a time that a column may be, by its cells or else its name. "date" is a whole date."""
    named, kind = unit_by_name(sheet.names[position]), kind or column_kind(sheet.columns[position])
    if kind == "missing" or (kind == "number" and named is None):
        return None
    cells = sample(sheet.columns[position], 50)
    if kind == "date" and any(map(DURATION.fullmatch, cells)):
        return "duration"
    if kind == "date":
        is_dotted = named in ("clock", "hour") and all(re.fullmatch(_DOTTED_CLOCK, cell) for cell in cells)
        is_clock = re.match(rf"(?i)\d{{1,3}}:|({CLOCK})$", bare_stamp(cells[0]))
        return "clock" if is_dotted or is_clock else "date"
    if kind == "number" and not any(re.search("[A-Za-z]", cell) for cell in cells):
        is_minute = fold(sheet.names[position]) == "mm" and "hh" in map(fold, sheet.names[:position])
        return "minute" if is_minute else named
    if all(map(month_number, cells)):
        return "month"
    for unit, form in _LETTERS.items():
        if (named or unit == "quarter") and all(re.fullmatch(form, cell.lower()) for cell in cells):
            return unit
    is_numbered = all(re.fullmatch(r"[A-Za-z]{0,4} ?\d\d?", cell) or cell in _ROMAN for cell in cells)
    return named if is_numbered else None


def part_numbers(sheet: Sheet, numbers: NumberReader, position: int) -> np.ndarray:
    """(rows,) also for March, Q1, IV and W05."""
    if column_kind(sheet.columns[position]) == "number":
        return numbers.read(position)
    codes, texts = codes_of(sheet.columns[position])
    found = [month_number(text) or _ROMAN.get(text) or re.sub(r"\D", "", text) or "nan" for text in texts]
    return np.array(found, float)[codes]


def seconds_of(unit: str, values: np.ndarray) -> np.ndarray:
    """The time of day that a column of numbers adds, NaN where it can be none."""
    highest = np.nanmax(values)
    if unit == "slot":  # counted from 1, with two more on the day that the clocks go back
        count = next((count for count in _SLOTS_A_DAY if count - 1 <= highest <= count * 25 / 24), np.nan)
        return (values - (np.nanmin(values) > 0)) * 86_400 / count
    if unit == "clock" and highest <= 24 and np.isin((values % 1).round(2), (0.1, 0.15, 0.3, 0.45)).any():
        return clock_seconds((100 * values).round(), 4) if highest > 1 else (86_400 * values).round()
    if unit == "clock" and highest < 1:  # a spreadsheet's fraction of a day
        return (86_400 * values).round()
    if unit in ("clock", "hour") and highest >= 100:
        return clock_seconds(values, 4 if highest <= 2400 else 6)
    if unit == "clock":
        return np.where(values <= 24, 3600 * values, np.nan)
    return _SECONDS[unit] * values
