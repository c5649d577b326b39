"""A few of a file's stamps, kept to show how its others are spelled.

Much about a stamp shows only in its column: the century, whether 130 is 01:30, whether 2024-03 is a week. A
feed's stamps are therefore read below these samples, by the code for files.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, as_text, column_kind, kind_of
from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.dates.from_text import parse_dates
from vi2d.data.dates.stamps import parse_times
from vi2d.data.timeline import ticks_of

SOURCE = Path("Standard input")
DAY = 86_400
_SPREAD, _LATEST = 6, 5
_OPEN_ORDER = re.compile(r"(?:^| )\d\d?([-/.]) ?\d\d?[-/.] ?\d")
_YEARS = ticks_of(pd.DatetimeIndex(np.array(["0002", "9999"], "datetime64[us]")))


def style_of(row: list[str]) -> str:
    """What stands between the day and the month, where either may come first."""
    return found[1] if (found := _OPEN_ORDER.search(row[0])) else ""


def _kind(times: pd.Index) -> tuple[bool, bool]:
    return isinstance(times, pd.DatetimeIndex), getattr(times, "tz", None) is not None


@dataclass
class StampExamples:
    """One way to read stamps: below these rows of the time columns `names`. mark: their decimal mark."""

    names: list[str]
    rows: list[list[str]]
    day_first: bool | None
    mark: str | None

    def _parsed(self, rows: list[list[str]]) -> pd.Index | None:
        columns = [pa.chunked_array([cells], pa.string()) for cells in zip(*rows, strict=True)]
        sheet = Sheet(SOURCE, self.names, columns, range(len(rows)), ",")
        numbers = NumberReader(sheet, "comma" if self.mark == "," else "point", TrainingFile(), [])
        config = DataConfig(day_first=self.day_first)
        with suppress(ValueError, ArithmeticError), np.errstate(over="raise", invalid="raise"):
            if len(columns) == 1 and kind_of(rows[0][0]) == "date":  # quicker than looking at every cell
                return parse_dates(sheet, 0, config, [])
            return parse_times(sheet, numbers, list(range(len(columns))), config, [])
        return None

    @cached_property
    def times(self) -> pd.Index | None:
        return self._parsed(self.rows)

    def read(self, rows: list[list[str]]) -> pd.Index | None:
        """None unless all are stamps, and the samples read beside them as they do alone."""
        is_alike = all(map(all, rows)) and set(map(style_of, rows)) <= set(map(style_of, self.rows))
        if not is_alike or (known := self.times) is None or (times := self._parsed(self.rows + rows)) is None:
            return None
        # One fraction would turn the whole numbers beside it into fractions too.
        if _kind(times) != _kind(known) or (len(rows) > 1 and times.dtype.kind != known.dtype.kind):
            return None
        ticks, count = ticks_of(times), len(self.rows)
        is_sane = _YEARS[0] < ticks.min() and ticks.max() < _YEARS[1]
        return times[count:] if is_sane and np.array_equal(ticks[:count], ticks_of(known)) else None


def _agree(read: pd.Index | None, known: pd.Index) -> bool:
    if read is None or isinstance(read, pd.DatetimeIndex) != isinstance(known, pd.DatetimeIndex):
        return False
    if not isinstance(read, pd.DatetimeIndex):  # bare times of day are counted on from midnight to midnight
        return bool(np.allclose((ticks_of(read) - ticks_of(known) + 1) % DAY, 1))
    return np.array_equal(ticks_of(read), ticks_of(known if read.tz else known.tz_localize(None)))


def informative_stamps(
    numbers: NumberReader, time: list[int], times: pd.Index, order: np.ndarray
) -> tuple[list[list[str]], bool | None]:
    """The samples, or none if they read otherwise than their file; and the day's place, if they show it.

    times: the stamps of the sheet's rows in `order`.
    """
    sheet, last = numbers.sheet, len(order) - 1
    places = [0, min(1, last), *np.linspace(0, last, _SPREAD).astype(int), *range(last, -1, -1)[:_LATEST]]
    for position in time if len(time) > 1 else []:
        if column_kind(sheet.columns[position]) == "number":
            values = numbers.read(position)[order]
            places += [np.nanargmin(values), np.nanargmax(values)]
    places = sorted(set(map(int, places)))
    cells = [as_text(sheet.columns[position].take(order[places])).to_pylist() for position in time]
    rows = {place: row for place, *row in zip(places, *cells, strict=True) if all(row)}
    names = [sheet.names[position] for position in time]
    ways = [
        StampExamples(names, list(rows.values()), first, numbers.marks.get(names[0]))
        for first in (True, False)
    ]
    fitting = [way.day_first for way in ways if rows and _agree(way.times, times[list(rows)])]
    return list(rows.values()) if fitting else [], fitting[0] if len(fitting) == 1 else None
