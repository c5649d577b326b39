"""Tables whose time runs along the rows, turned into long ones: a column per date, or a row per case."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from vi2d.data.cells.sheet import (
    LazyColumns,
    Sheet,
    codes_of,
    column_kind,
    is_text,
    unique_names,
    without_missing,
)
from vi2d.data.config import DataConfig
from vi2d.data.dates.months_and_weeks import month_number
from vi2d.data.dates.parts import unit_of
from vi2d.data.layout.header import stamp_columns
from vi2d.data.names import as_names, counted, find_names, fold, listed
from vi2d.data.roles.pool import TIME


def _repeated(column: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    if not is_text(column):
        return column.take(rows)
    codes, texts = codes_of(column)
    return pa.chunked_array([pa.DictionaryArray.from_arrays(codes[rows], pa.array(texts, pa.string()))])


def _stacked(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    kind = pa.string() if any(map(is_text, columns)) else pa.float64()
    return pa.chunked_array(
        [chunk for column in columns for chunk in column.cast(kind, safe=False).chunks], kind
    )


def as_long_sheet(
    sheet: Sheet, steps: pa.ChunkedArray, time: str, readings: dict[str, list[int]], sparse: bool
) -> Sheet:
    """A row for each of the sheet's rows and each of the steps. time: the name of the steps' column.

    readings: per new column, the sheet's column at each step. sparse: leave out the empty cells.
    """
    moved = {position for positions in readings.values() for position in positions}
    kept = [position for position in range(len(sheet.names)) if position not in moved]
    values = [
        _stacked([sheet.columns[position] for position in positions]) for positions in readings.values()
    ]
    cells = np.arange(len(values[0]), dtype=np.int32)
    if sparse and not (filled := without_missing(values[0]).is_valid().to_numpy()).all() and filled.any():
        cells, values = cells[filled], [column.filter(filled) for column in values]
    places, rows = np.divmod(cells, len(sheet.rows))
    makers = [partial(_repeated, sheet.columns[position], rows) for position in kept]
    makers += [partial(_repeated, steps, places), *(partial(pa.chunked_array, column) for column in values)]
    # The new columns keep their names, whatever the others are called.
    names = unique_names([time, *readings, *(sheet.names[position] for position in kept)])
    names = names[1 + len(readings) :] + names[: 1 + len(readings)]
    return replace(
        sheet,
        names=names,
        columns=LazyColumns(makers),
        rows=np.asarray(sheet.rows, np.int32)[rows],
        plain_names=[],
        readings=list(range(len(kept) + 1, len(names))),
    )


def with_column(sheet: Sheet, name: str) -> Sheet:
    """With a first column that numbers the rows."""
    numbers = pa.chunked_array([np.arange(1, len(sheet.rows) + 1)]).cast(pa.string())
    return replace(sheet, names=unique_names([name, *sheet.names]), columns=[numbers, *sheet.columns])


def keyed_columns(sheet: Sheet, config: DataConfig) -> set[int | None]:
    keys = (config.time, config.id, config.label, config.known, config.static, config.entity_column)
    return {find_names([name], sheet.names)[0] for key in keys for name in as_names(key, sheet.names)}


def with_time_down(sheet: Sheet, config: DataConfig, wanted: list[str], notes: list[str]) -> Sheet:
    """Turn a table with a column per year or date, or with a row per year and a column per month."""
    stamps = stamp_columns(sheet.names)
    months = {p: name for p, name in enumerate(sheet.names) if len(name) < 12 and month_number(name)}
    if not stamps and len({month_number(name) for name in months.values()}) < 12:
        return sheet
    by_month, stamps = not stamps, stamps or months
    units = {unit_of(sheet, p) for p in range(len(sheet.names)) if p not in stamps}
    has_time = unit_of(sheet, 0) in ("date", "clock") or ("year" in units) != by_month
    has_time = has_time or any(re.fullmatch(f"{TIME}|t|step|timestep", fold(name)) for name in sheet.names)
    spoken_for = keyed_columns(sheet, config) | set(find_names(wanted + (config.target or []), sheet.names))
    is_named = config.time is not None and find_names(as_names(config.time, sheet.names), sheet.names) != [
        None
    ]
    if has_time or spoken_for & set(stamps) or (is_named and isinstance(config.time, str)):
        return sheet
    ignored = find_names(config.ignore or [], sheet.names)
    stamps = {position: stamp for position, stamp in stamps.items() if position not in ignored}
    first, *_, last = stamps.values()
    notes.append(
        f"The {counted(len(stamps), 'column')} from {listed([first])} to {listed([last])} are the time"
    )
    others = [
        p for p in range(len(sheet.names)) if p not in stamps and column_kind(sheet.columns[p]) != "missing"
    ]
    if not others and len(sheet.rows) > 1:
        sheet, stamps = with_column(sheet, "id"), {position + 1: stamp for position, stamp in stamps.items()}
    time = "month" if by_month else "year" if re.fullmatch(r"\d{4}", first) else "date"
    return as_long_sheet(
        sheet, pa.chunked_array([list(stamps.values())]), time, {"value": list(stamps)}, sparse=True
    )
