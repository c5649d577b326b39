"""Any file as a sheet: named columns of cells that are not yet interpreted."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa

from vi2d.data.cells.sheet import Sheet
from vi2d.data.config import DataConfig
from vi2d.data.formats.delimited import read_delimited
from vi2d.data.formats.opening import (
    check_shape,
    damaged,
    open_zip,
    read_arrays,
    read_bytes,
    suffix_of,
)
from vi2d.data.formats.parquet import read_parquet
from vi2d.data.layout.ragged_rows import sheet_from_rows
from vi2d.data.names import listed, numbered, require_names
from vi2d.errors import UserError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
ARRAY_SUFFIXES = (".npy", ".npz")
BINARY_SUFFIXES = (".parquet", ".pq", *ARRAY_SUFFIXES)
VALUE_ARRAYS, LABEL_ARRAYS = ("data", "x", "values", "arr_0"), ("y", "label", "labels")
_UNREADABLE = (
    ".json",
    ".jsonl",
    ".xls",
    ".xlsb",
    ".ods",
    ".zip",
    ".pkl",
    ".h5",
    ".mat",
    ".arff",
    ".bz2",
    ".xz",
)


def _check_extent(path: Path, archive: zipfile.ZipFile) -> None:
    """The workbook reader allocates a sheet's whole rectangle, which one far cell can make huge."""
    for name in archive.namelist():
        rows, letters, tail = 0, {b"A"}, b""
        with archive.open(name) as member:
            while block := member.read(2**22):
                text, tail = tail + block, block[-40:]
                rows = max(rows, *map(int, re.findall(rb"""row r=["'](\d{1,18})""", text)), 0)
                letters.update(re.findall(rb""" r=["']([A-Z]{1,6})\d""", text))
        widest = max(letters, key=lambda column: (len(column), column))
        check_shape(path, rows, sum(26**place * (letter - 64) for place, letter in enumerate(widest[::-1])))


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could pass for 1234
    if isinstance(cell, timedelta):
        return _as_text(cell.total_seconds())
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _read_workbook(path: Path, config: DataConfig, notes: list[str]) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    content = read_bytes(path)
    try:
        with open_zip(path, content) as archive:
            _check_extent(path, archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if config.sheet:
            chosen = book.get_sheet_by_index(require_names("data.sheet", [config.sheet], names)[0])
        else:  # a cover page or notes may come first
            chosen = max(map(book.get_sheet_by_name, names), key=lambda sheet: sheet.height * sheet.width)
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        if "limit exceeded" in str(error).lower():
            raise UserError(
                f"{path} has a sheet that is too large to read ({error}). Delete any stray cell far from "
                "the table, or save the table as CSV."
            ) from error
        raise damaged(path, error) from error
    if len(names) > 1 and not config.sheet:
        notes.append(
            f"Read {chosen.name!r}, the largest of the sheets {listed(names)}. To read another, set "
            "data.sheet"
        )
    rows: Iterator[list[str]] = (
        [*map(_as_text, row)] for row in (chosen.iter_rows() if chosen.height else [])
    )
    return sheet_from_rows(path, rows, config.header, notes)


def split_arrays(path: Path, label: str | None, notes: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """The values and any labels of an npy or npz file."""
    arrays = read_arrays(path)
    named = {name.lower(): name for name in arrays}
    label_name = next((named[name] for name in [(label or "").lower(), *LABEL_ARRAYS] if name in named), None)
    rest = [name for name in arrays if name != label_name]
    value_name = rest[0] if len(rest) == 1 else next((named[n] for n in VALUE_ARRAYS if n in named), None)
    if value_name is None:
        raise UserError(
            f"{path} holds the arrays {listed(list(arrays))}. Call the values 'X' and any labels 'y'."
        )
    if unused := [name for name in rest if name != value_name]:
        notes.append(f"Arrays left out: {listed(unused)}")
    values, labels = arrays[value_name], arrays[label_name] if label_name else None
    if values.dtype.kind not in "biuf" or not values.size or not values.ndim:
        raise UserError(f"{path} holds {values.dtype} of shape {values.shape}. Save an array of numbers.")
    if labels is not None and labels.shape not in ((len(values),), (len(values), 1)):
        raise UserError(f"{path}: labels of shape {labels.shape} do not fit values of shape {values.shape}.")
    return values.astype(float, copy=False), None if labels is None else labels.ravel()


def _read_array(path: Path, label: str | None, notes: list[str]) -> Sheet:
    values, labels = split_arrays(path, label, notes)
    if values.ndim > 2:
        raise UserError(f"{path} has the shape {values.shape}. Save the series as (rows, channels).")
    values = values.reshape(len(values), -1)
    check_shape(path, *values.shape)
    names, columns = numbered("column", values.shape[1]), list(values.T)
    if labels is not None:
        names, columns = [*names, label if label and label not in names else "label"], [*columns, labels]
    return Sheet(
        path, names, [pa.chunked_array([column]) for column in columns], np.arange(1, len(values) + 1)
    )


def read_sheet(path: Path, config: DataConfig, notes: list[str], separator: str | None = None) -> Sheet:
    """Open a file by the format that its suffix names. separator: training's `data.separator`."""
    suffix = suffix_of(path)
    if suffix == ".ts":
        raise UserError(f"{path} holds whole cases. Use it with task=classification, or give a table.")
    if suffix in _UNREADABLE:
        raise UserError(f"Cannot read {suffix} files. Save {path} as CSV, TSV, xlsx, Parquet, npy or npz.")
    if suffix in WORKBOOK_SUFFIXES:
        sheet = _read_workbook(path, config, notes)
    elif suffix in ARRAY_SUFFIXES:
        sheet = _read_array(path, config.label, notes)
    elif suffix in BINARY_SUFFIXES:
        sheet = read_parquet(path)
    else:
        sheet = read_delimited(path, config, notes, separator)
    if not len(sheet.rows):
        raise UserError(f"{path} has no rows of data.")
    return sheet
