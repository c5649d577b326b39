"""A Parquet file as a sheet. A large one is read a column at a time, so that it is never in memory twice."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.sheet import LazyColumns, Sheet, unique_names
from vi2d.data.formats.opening import MAX_BYTES, check_shape, check_unpacked, damaged, read_bytes

_HELD_ROWS = 500_000  # a file of up to this many is read at once


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise damaged(path, error) from error


def _decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Bytes as their text, or else in hexadecimal."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.chunked_array([[cell and cell.hex() for cell in column.to_pylist()]], pa.string())


def plain_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Any type as numbers, times or text. A list or the like becomes the name of its type, which is text."""
    kind = column.type
    if str(kind) == "extension<arrow.uuid>":
        return pa.chunked_array([[cell and str(cell) for cell in column.to_pylist()]], pa.string())
    if isinstance(kind, pa.BaseExtensionType):
        return plain_column(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type))
    if str(kind).startswith("struct<left: timestamp"):  # pandas' interval
        return plain_column(column.flatten()[0])
    if pa.types.is_nested(kind):
        return pa.chunked_array([pa.repeat(str(kind).partition("<")[0], len(column))])
    if pa.types.is_dictionary(kind) and "string" in str(kind):
        return column.cast(pa.dictionary(pa.int32(), pa.string()))
    if pa.types.is_dictionary(kind):
        return plain_column(column.cast(kind.value_type))
    return _decoded(column) if "string" in str(kind) or "binary" in str(kind) else column


def _cells(path: Path, column: pa.ChunkedArray, period: str | None) -> pa.ChunkedArray:
    """A Parquet column as the cells of a sheet.

    period: their frequency, if the column holds pandas' periods.
    """
    if pa.types.is_dictionary(column.type) and any(word in str(column.type) for word in ("string", "binary")):
        lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
        size = sum(pc.sum(length, min_count=0).as_py() for length in lengths)
        if size > min(100 * len(column), MAX_BYTES):  # short ids pack very well
            check_unpacked(path, size)
    column = plain_column(column)
    if not period:
        return column
    ordinals = column.fill_null(pd.NaT.value).to_numpy()
    return pa.chunked_array([pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=period).to_timestamp())])


def _periods(schema: pa.Schema) -> dict[str, str]:
    """The columns that hold pandas' periods, each with its frequency."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    types = {column["field_name"]: column["numpy_type"] for column in described}
    return {name: kind[7:-1] for name, kind in types.items() if kind.startswith("period[")}


def range_index(schema: pa.Schema, n_rows: int) -> tuple[str, range] | None:
    """pandas keeps an evenly spaced index in the metadata alone. Row numbers are not worth restoring."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict):
            name, values = index["name"], range(index["start"], index["stop"], index["step"])
            are_years = min(values.start, values.stop) >= 1700 and max(values.start, values.stop) <= 2200
            if len(values) == n_rows and (name or are_years) and name not in schema.names:
                return str(name or ""), values
    return None


def _sheet(path: Path, schema: pa.Schema, columns: Sequence[pa.ChunkedArray], n_rows: int) -> Sheet:
    names = unique_names(["" if name.startswith("__index_level_") else name for name in schema.names])
    stored = (schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name, own in zip(names, schema.names, strict=True) if own in stored]
    return Sheet(path, names, columns, range(1, n_rows + 1), index=index)


def sheet_of(path: Path, table: pa.Table) -> Sheet:
    periods, named = _periods(table.schema), zip(table.column_names, table.columns, strict=True)
    columns = [_cells(path, column, periods.get(name)) for name, column in named]
    return _sheet(path, table.schema, columns, len(table))


def _read_column(path: Path, file: Any, name: str, period: str | None) -> pa.ChunkedArray:
    pa.default_memory_pool().release_unused()
    with reading(path):
        batches = file.iter_batches(2**18, columns=[name], use_threads=False)
        return _cells(path, pa.chunked_array([batch.column(name) for batch in batches]), period)


def read_parquet(path: Path) -> Sheet:
    from pyarrow import parquet

    is_plain = path.suffix.lower() != ".gz" and path.is_file()
    with reading(path):
        content = pa.OSFile(str(path)) if is_plain else pa.BufferReader(read_bytes(path))
        about = parquet.read_metadata(content)
        check_shape(path, about.num_rows, about.num_columns)
        check_unpacked(path, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
        # Texts stay coded: one long text can stand in every row. Arrow cannot do that within a list.
        flat = [n for n, leaf in enumerate(about.schema) if leaf.path == leaf.name]
        file = parquet.ParquetFile(content, read_dictionary=flat, buffer_size=2**20, pre_buffer=False)
        schema, periods = file.schema_arrow, _periods(file.schema_arrow)
        if about.num_rows <= _HELD_ROWS or len(set(schema.names)) < len(schema):
            sheet = sheet_of(path, file.read())
            makers = [partial(pa.chunked_array, column) for column in sheet.columns]
        else:
            makers = [partial(_read_column, path, file, name, periods.get(name)) for name in schema.names]
            sheet = _sheet(path, schema, LazyColumns(makers), about.num_rows)
    if restored := range_index(schema, about.num_rows):
        name, values = restored
        makers.append(partial(pa.chunked_array, [np.arange(values.start, values.stop, values.step)]))
        sheet.names, sheet.columns = unique_names([*sheet.names, name]), LazyColumns(makers)
        sheet.index = sheet.names[-1:]
    return sheet
