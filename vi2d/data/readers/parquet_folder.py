"""A folder of Parquet files as batches of whole series, so that a panel need not fit into memory.

A series' rows may lie in any of the files, as when there is one per month. So the rows are first sorted into
their batches in a temporary file, which takes one pass however many batches there are.
"""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, as_text
from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.formats.parquet import plain_column, range_index, reading, sheet_of
from vi2d.data.names import find_names, listed
from vi2d.data.readers.like_training import with_roles
from vi2d.data.roles.assignment import Roles, find_roles
from vi2d.data.windows import spread
from vi2d.errors import UserError

BATCH_ROWS = 1_000_000
_SAMPLED_ROWS, _FEWEST_GROUPS = 500_000, 16  # that show the columns' roles
_SUFFIXES = (".parquet", ".pq", ".parq", "")


class Partitions:
    """Folders named like `store=12` give columns. Use it in a `with` block, which removes the temporary file.

    ids: the id columns' names. like: how a model's training file was read.
    """

    def __init__(self, path: Path, config: DataConfig, like: TrainingFile) -> None:
        self.path = path
        with reading(path):
            self._dataset, keys = _dataset(path)
            n_rows = self._dataset.count_rows()
            if not n_rows:
                raise UserError(f"{path} has no rows of data.")
            names, roles = self._dataset.schema.names, self._roles(config, like, n_rows)
            self.ids = [names[position] for position in roles.ids] if n_rows > BATCH_ROWS else []
            # A folder such as `year=2024` only files the rows, so it is nothing to forecast.
            named = [*(config.target or []), *like.findings.readings]
            wanted = [*roles.known, *roles.static, *roles.baseline, *find_names(named, names)]
            self._unused = [names[one] for one in roles.channels if names[one] in keys and one not in wanted]
            self._series = pa.array([], pa.string())
            for rows in self._scanned(self.ids) if self.ids else ():
                self._series = pc.unique(pa.concat_arrays([self._series, pc.unique(self._keys(rows))]))
        self._per_batch = max(1, BATCH_ROWS * len(self._series) // n_rows)
        self.n_series, self.n_batches = len(self._series), math.ceil(len(self._series) / self._per_batch) or 1
        self._is_sampled = np.random.default_rng(0).permutation(self.n_series) < self._per_batch
        self._pieces: list[list[tuple[int, int]]] = [[] for _ in range(self.n_batches + 1)]

    def __enter__(self) -> Self:
        self._file: BinaryIO = tempfile.TemporaryFile()
        if self.n_batches > 1:
            with reading(self.path):
                for rows in self._scanned(None):
                    self._sort_into_batches(rows)
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def sample(self) -> Sheet:
        """A batch's worth of series from all over the folder."""
        return self.batch(self.n_batches)

    def batch(self, number: int) -> Sheet:
        if self.n_batches == 1:
            with reading(self.path):
                return sheet_of(self.path, self._dataset.to_table().drop_columns(self._unused))
        pieces = []
        for start, size in self._pieces[number]:
            self._file.seek(start)
            pieces.append(pa.ipc.open_stream(self._file.read(size)).read_all())
        return sheet_of(self.path, pa.concat_tables(pieces).drop_columns(self._unused).combine_chunks())

    def _roles(self, config: DataConfig, like: TrainingFile, n_rows: int) -> Roles:
        """As the first rows of some row groups show them."""
        groups = [one for file in self._dataset.get_fragments() for one in file.split_by_row_group()]
        count = max(_FEWEST_GROUPS, _SAMPLED_ROWS * len(groups) // n_rows)
        scanners = (groups[one].scanner(self._dataset.schema) for one in spread(len(groups), count))
        most = _SAMPLED_ROWS // min(_FEWEST_GROUPS, len(groups))
        sheet = sheet_of(self.path, pa.concat_tables(scanner.head(most) for scanner in scanners))
        config = with_roles(sheet, config, like, [])
        return find_roles(sheet, NumberReader(sheet, None, like, []), config, None, True, False, [])

    def _scanned(self, columns: list[str] | None) -> Iterator[pa.Table]:
        """About BATCH_ROWS at a time. A whole dataset's scanner would read far ahead."""
        held: list[pa.RecordBatch] = []
        count, schema = 0, self._dataset.schema
        for file in self._dataset.get_fragments():
            for rows in file.to_batches(schema, columns=columns, batch_readahead=1, use_threads=False):
                held.append(rows)
                if (count := count + len(rows)) >= BATCH_ROWS:
                    yield pa.Table.from_batches(held)
                    held, count = [], 0
        if count:
            yield pa.Table.from_batches(held)

    def _keys(self, rows: pa.Table) -> pa.Array:
        """One text per row. As in the reader, space around an id does not count."""
        parts = [as_text(plain_column(rows[name])) for name in self.ids]
        return pc.binary_join_element_wise(*parts, "\x1f").combine_chunks()

    def _sort_into_batches(self, rows: pa.Table) -> None:
        series = pc.index_in(self._keys(rows), self._series).to_numpy()
        batches, sampled = series // self._per_batch, np.flatnonzero(self._is_sampled[series])
        order = np.argsort(batches, kind="stable")
        borders = np.searchsorted(batches[order], np.arange(1, self.n_batches))
        rows, options = rows.combine_chunks(), pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        for pieces, own in zip(self._pieces, [*np.split(order, borders), sampled], strict=True):
            if len(own):
                with pa.ipc.new_stream(
                    packed := pa.BufferOutputStream(), rows.schema, options=options
                ) as out:
                    out.write_table(rows.take(own))
                pieces.append(self._stored(packed.getvalue()))

    def _stored(self, content: pa.Buffer) -> tuple[int, int]:
        try:
            start, size = self._file.tell(), self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"Could not sort the rows of {self.path} in {tempfile.gettempdir()}: {error.strerror}. Free "
                "some space there, or set TMPDIR to another folder."
            ) from error
        return start, size


def _dataset(path: Path) -> tuple[Any, list[str]]:
    """With every file's columns, and the names of those that folders give, whose values stay as spelled."""
    from pyarrow import dataset

    files = sorted(
        file
        for file in path.rglob("*")
        if file.is_file() and not any(part[0] in "._" for part in file.relative_to(path).parts)
    )
    if others := [file.name for file in files if file.suffix.lower() not in _SUFFIXES]:
        raise UserError(
            f"{path} is a folder with other files than Parquet: {listed(others, 3)}. Give one file, or a "
            "folder of Parquet files alone."
        )
    if not files:
        raise UserError(f"{path} is an empty folder. Give a file, or a folder of Parquet files.")
    folders = (part for file in files for part in file.parent.relative_to(path).parts if "=" in part)
    keys = pa.schema(dict.fromkeys((part.partition("=")[0] for part in folders), pa.string()))
    names = [file.as_posix() for file in files]
    schemas = []
    for file in dataset.dataset(names, format="parquet").get_fragments():
        schemas.append(file.physical_schema)
        if (index := range_index(schemas[-1], file.metadata.num_rows)) and index[0] and index[1].start:
            raise UserError(
                f"{file.path} has its index {index[0]!r} only in pandas' metadata, which is not read in a "
                "folder. Save the files with to_parquet(index=True)."
            )
    try:
        schema = pa.unify_schemas(list(map(_without_dictionaries, schemas)), promote_options="permissive")
    except pa.ArrowException as error:
        raise UserError(f"The files in {path} disagree on a column ({error}). Save them alike.") from error
    keys = pa.schema([key for key in keys if key.name not in schema.names])
    return dataset.dataset(
        names,
        pa.schema([*keys, *schema], schema.metadata),
        "parquet",
        partitioning=dataset.partitioning(keys, flavor="hive"),
        partition_base_dir=path.as_posix(),
    ), keys.names


def _without_dictionaries(schema: pa.Schema) -> pa.Schema:
    fields = [
        one.with_type(one.type.value_type) if pa.types.is_dictionary(one.type) else one for one in schema
    ]
    return pa.schema(fields, schema.metadata)
