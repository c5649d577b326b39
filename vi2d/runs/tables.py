"""Writing tables so that a spreadsheet shows their text as text."""

import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from vi2d.errors import UserError
from vi2d.tasks.frames import ROUNDED
from vi2d.training.storage import replacing

SUFFIXES = (".csv", ".parquet", ".xlsx")
DIGITS = 10

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_text(cell: object) -> object:
    """An apostrophe before what a spreadsheet would run as a formula. A label such as -1 is left alone."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """A copy, with DIGITS significant digits in the columns that the table marks for that."""
    found = table.copy(deep=False)
    for name in table.attrs.get(ROUNDED, []):
        if name in table and table[name].dtype.kind == "f":
            found[name] = [float(f"{value:.{DIGITS}g}") + 0.0 for value in table[name].tolist()]
    return found


def to_csv(table: pd.DataFrame, has_header: bool = True) -> str:
    safe = rounded(table)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        changed = {
            cell: text for cell in table[name].dropna().unique() if (text := as_text(cell)) is not cell
        }
        if changed:
            safe[name] = table[name].replace(changed)
    return safe.to_csv(
        index=False, header=has_header and list(map(as_text, table.columns)), lineterminator="\n"
    )


def require_table_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise UserError(
            f"Cannot write {path.name}: end the name in .csv or .parquet, or in .xlsx for a workbook."
        )


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_tables(path, [table])


def write_tables(path: Path, tables: Iterable[pd.DataFrame], notes: Callable[[], list[str]] = list) -> int:
    """Write tables with the same columns as one file, and count their rows. notes: for a workbook."""
    require_table_suffix(path)
    suffix, count = path.suffix.lower(), 0
    with replacing(path) as file, ExitStack() as held:
        if suffix == ".xlsx":
            from vi2d.runs.workbook import write_workbook

            whole = pd.concat(map(rounded, tables), ignore_index=True)
            write_workbook(file, whole, notes())
            return len(whole)
        for number, table in enumerate(tables):
            count += len(table)
            if suffix == ".csv":
                file.write(to_csv(table, has_header=not number).encode())
                continue
            plain = table.copy(deep=False)
            plain.attrs = {}
            rows = pa.Table.from_pandas(plain, preserve_index=False)
            if not number:
                writer = held.enter_context(parquet.ParquetWriter(file, rows.schema))
            writer.write_table(rows.cast(writer.schema))
    return count
