"""A Parquet file as a sheet. A large one is read a column at a time, so that it is never in memory twice."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.sheet import Sheet, unique_names
from vi2d.data.formats.opening import MAX_BYTES, check_shape, check_unpacked, damaged, read_bytes
from vi2d.errors import UserError

_HELD_ROWS = 500_000  # a file of up to this many is read at once


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise damaged(path, error) from error


def _plain_column(path: Path, name: str, column: pa.ChunkedArray, period: str | None) -> pa.ChunkedArray:
    """period: pandas' name for the type, if the column holds its periods."""
    if period:
        ordinals = column.cast(pa.int64()).to_numpy()
        return pa.chunked_array([pd.PeriodIndex.from_ordinals(ordinals, freq=period[7:-1]).to_timestamp()])
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_nested(kind) or "binary" in str(kind):
        raise UserError(f"{path}: column {name!r} holds {kind}. Save it with one number or text a cell.")
    if "string" not in str(kind):
        return column.cast(kind)
    if not pa.types.is_dictionary(column.type):
        return column.cast(pa.string())
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    size = sum(pc.sum(length, min_count=0).as_py() for length in lengths)
    if size > min(100 * len(column), MAX_BYTES):  # short ids pack very well
        check_unpacked(path, size)
    return column.cast(pa.dictionary(pa.int32(), pa.string()))


def _periods(schema: pa.Schema) -> dict[str, str]:
    """The columns that hold pandas' periods, each with its name for their type."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    types = {column["field_name"]: column["numpy_type"] for column in described}
    return {name: kind for name, kind in types.items() if kind.startswith("period[")}


def _sheet(path: Path, names: list[str], columns: Sequence[pa.ChunkedArray], n_rows: int) -> Sheet:
    names = ["" if name.startswith("__index_level_") else name for name in names]
    return Sheet(path, unique_names(names), columns, range(1, n_rows + 1))


def sheet_of(path: Path, table: pa.Table) -> Sheet:
    periods, names = _periods(table.schema), table.column_names
    columns = [
        _plain_column(path, name, column, periods.get(name))
        for name, column in zip(names, table.columns, strict=True)
    ]
    return _sheet(path, names, columns, len(table))


class _Columns(Sequence[pa.ChunkedArray]):
    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file, self.names = path, file, file.schema_arrow.names
        self.periods = _periods(file.schema_arrow)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, position: Any) -> Any:
        name = self.names[position]
        pa.default_memory_pool().release_unused()
        with reading(self.path):
            batches = self.file.iter_batches(2**18, columns=[name], use_threads=False)
            column = pa.chunked_array([batch.column(0) for batch in batches])
            return _plain_column(self.path, name, column, self.periods.get(name))


def read_parquet(path: Path) -> Sheet:
    from pyarrow import parquet

    is_plain = path.suffix.lower() != ".gz" and path.is_file()
    with reading(path):
        content = pa.OSFile(str(path)) if is_plain else pa.BufferReader(read_bytes(path))
        about = parquet.read_metadata(content)
        check_shape(path, about.num_rows, about.num_columns)
        check_unpacked(path, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
        # Texts stay coded: one long text can stand in every row.
        file = parquet.ParquetFile(
            content, read_dictionary=range(about.num_columns), buffer_size=2**20, pre_buffer=False
        )
        stored = _Columns(path, file)
        if about.num_rows <= _HELD_ROWS or len(set(stored.names)) < len(stored):
            return sheet_of(path, file.read())
    return _sheet(path, stored.names, stored, about.num_rows)
