"""Writing tables so that a spreadsheet shows their text as text."""

import re
from pathlib import Path

import pandas as pd

from vi2d.errors import UserError
from vi2d.training.storage import write_atomically

SUFFIXES = (".csv", ".parquet")

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_text(cell: object) -> object:
    """An apostrophe before what a spreadsheet would run as a formula. A label such as -1 is left alone."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def to_csv(table: pd.DataFrame) -> str:
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        changed = {
            cell: text for cell in table[name].dropna().unique() if (text := as_text(cell)) is not cell
        }
        if changed:
            safe[name] = table[name].replace(changed)
    return safe.to_csv(index=False, header=[as_text(name) for name in table.columns], lineterminator="\n")


def require_table_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise UserError(f"Cannot write {path.name}: end the name in {' or '.join(SUFFIXES)}.")


def write_table(path: Path, table: pd.DataFrame) -> None:
    require_table_suffix(path)
    write_atomically(path, to_csv(table) if path.suffix.lower() == ".csv" else table.to_parquet(index=False))
