"""A few of a file's stamps, kept to show how its others are spelled.

Much about a stamp shows only in its column: the century, whether 130 is 01:30, whether 2024-03 is a week. A
feed's stamps are therefore read below these samples, by the code for files.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.files.cells import Sheet, as_text, column_kind, kind_of
from vi2d.data.files.numbers import NumberReader, proof_of
from vi2d.data.files.stamps import parse_dates
from vi2d.data.files.times import parse_times
from vi2d.data.timeline import ticks_of

SOURCE = Path("Standard input")
DAY = 86_400
_SPREAD, _LATEST = 6, 5
_MARKED = re.compile(r"-?\d+([.,]\d+)+")


def _with_point(cell: str, mark: str | None) -> str:
    """A time that is a number. Unless training shows otherwise, its one mark is the decimal one."""
    if not _MARKED.fullmatch(cell) or kind_of(cell) != "number":
        return cell
    mark = next((own for own in ".," if re.search(proof_of(own), cell)), mark)
    return re.sub(r"[.,]", lambda found: "." if mark in (None, found[0]) else "", cell)


def read_stamps(
    names: list[str], rows: list[list[str]], day_first: bool | None, marks: dict[str, str]
) -> pd.Index:
    """rows: the cells of the time columns `names`. Raises a ValueError where they make no stamps."""
    columns = [
        pa.chunked_array([[_with_point(cell, marks.get(name)) for cell in cells]], pa.string())
        for name, cells in zip(names, zip(*rows, strict=True), strict=True)
    ]
    sheet = Sheet(SOURCE, names, columns, range(len(rows)), ",")
    numbers, time = NumberReader(sheet, "point", TrainingFile(), []), list(range(len(names)))
    try:
        with np.errstate(over="raise", invalid="raise"):
            if len(names) == 1 and kind_of(rows[0][0]) == "date":  # quicker than looking at every cell
                return parse_dates(sheet, 0, DataConfig(day_first=day_first), [])
            return parse_times(sheet, numbers, time, DataConfig(day_first=day_first), [])
    except ArithmeticError as error:
        raise ValueError(error) from error


def _agree(read: pd.Index, known: pd.Index) -> bool:
    if isinstance(read, pd.DatetimeIndex) != isinstance(known, pd.DatetimeIndex):
        return False
    if not isinstance(read, pd.DatetimeIndex):  # bare times of day are counted on from midnight to midnight
        return bool(np.allclose((ticks_of(read) - ticks_of(known) + 1) % DAY, 1))
    return np.array_equal(ticks_of(read), ticks_of(known if read.tz else known.tz_localize(None)))


def telling_stamps(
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
    names, fitting = [sheet.names[position] for position in time], []
    for day_first in (True, False):
        with suppress(ValueError):
            if _agree(read_stamps(names, list(rows.values()), day_first, numbers.marks), times[list(rows)]):
                fitting.append(day_first)
    return list(rows.values()) if fitting else [], fitting[0] if len(fitting) == 1 else None
