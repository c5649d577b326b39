"""A time that is spread over columns: the stamps that its parts make."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, column_kind
from vi2d.data.config import DataConfig
from vi2d.data.dates.days import WEEKS_OVERLAP
from vi2d.data.dates.from_numbers import dates_from_parts, stamps_from_numbers
from vi2d.data.dates.from_text import parse_dates
from vi2d.data.dates.months_and_weeks import first_days, full_years, week_starts
from vi2d.data.dates.parts import part_numbers, seconds_of, unit_of
from vi2d.data.names import listed
from vi2d.errors import UserError

SLOTS_A_YEAR = {2: "half", 4: "quarter", 12: "month", 52: "week", 53: "week"}


def required(sheet: Sheet, position: int, values: np.ndarray) -> np.ndarray:
    if not (known := np.isfinite(values)).all():
        raise sheet.fault(position, known.argmin(), "is not a time. Fill it in, or remove the row.")
    return values


def _days(sheet: Sheet, position: int, parts: dict[str, np.ndarray]) -> np.ndarray:
    years = parts["year"].astype(int)
    years = full_years(years) if 0 <= years.min() <= years.max() < 100 else years
    if "slot" in parts and "day" not in parts:
        unit = SLOTS_A_YEAR.get(int(parts["slot"].max()), "month")
        parts = {"quarter": 2 * parts["slot"] - 1} if unit == "half" else {unit: parts["slot"]}
    if "week" in parts:
        if (starts := week_starts(years, parts["week"])) is None or parts["week"].max() > 53:
            raise sheet.fault(position, parts["week"].argmax(), WEEKS_OVERLAP)
        return starts + (parts["day"] - parts["day"].min()).astype(int) if "day" in parts else starts
    ones = np.ones(len(years))
    if "day" in parts and "month" not in parts:
        return first_days(years) + (parts["day"].astype(int) - 1)
    days = dates_from_parts(
        years, parts.get("month", 3 * parts.get("quarter", ones) - 2), parts.get("day", ones)
    )
    if (odd := np.isnat(days) | (years < 1000) | (years > 9999)).any():
        raise sheet.fault(position, odd.argmax(), "makes no date with the rest of its row. Correct the row.")
    return days


def join_parts(
    sheet: Sheet, numbers: NumberReader, time: list[int], config: DataConfig, notes: list[str]
) -> pd.Index:
    """One stamp per row, from several time columns. time: a date or a year, and then the finer parts."""
    first, units = time[0], {unit_of(sheet, position): position for position in time[1:]}
    if {None, "date", "year", "duration"} & {*units} or len(units) < len(time) - 1:
        raise UserError(
            f"{sheet.path}: cannot make one time of {listed([sheet.names[p] for p in time])}. Give the "
            "year or the date first, and call the others quarter, month, week, day, time, hour or minute."
        )
    clock = (
        units.pop("clock")
        if "clock" in units and column_kind(sheet.columns[units["clock"]]) == "date"
        else None
    )
    parts = {str(unit): required(sheet, p, part_numbers(sheet, numbers, p)) for unit, p in units.items()}
    if column_kind(sheet.columns[first]) != "number":
        times, is_year = parse_dates(sheet, first, config, notes, clock), False
    else:
        # Reports write each year once, in its first row.
        values = required(sheet, first, pd.Series(numbers.read(first)).ffill(limit=52).to_numpy())
        is_year = values.max() < 10_000
        if not is_year:
            required(sheet, first, numbers.read(first))
        times = (
            pd.Index(_days(sheet, first, parts | {"year": values}))
            if is_year
            else stamps_from_numbers(values, "date", notes)
        )
        if not isinstance(times, pd.DatetimeIndex):
            raise sheet.fault(first, 0, "and the cells below it are not all dates. Correct them.")
        if clock is not None:
            days = pa.chunked_array([times.tz_localize(None).to_numpy("datetime64[D]")])
            dated = replace(sheet, names=[sheet.names[clock]] * 2, columns=[days, sheet.columns[clock]])
            times = parse_dates(dated, 0, config, notes, 1)
    if "day" in parts and not is_year:  # of a month such as 2024-01
        times += (parts["day"] - 1).astype("timedelta64[D]")
    for unit, values in parts.items():
        if unit in ("hour", "minute", "second", "clock") or (
            unit == "slot" and (not is_year or "day" in parts)
        ):
            seconds = required(sheet, units[unit], seconds_of(unit, values))
            times += (seconds * 1e6).round().astype("timedelta64[us]")
    return times.as_unit("us")
