"""Writing a table as an Excel workbook, with real dates and numbers, and with text that stays text."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, BinaryIO

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from vi2d.errors import UserError

MAX_ROWS, MAX_COLUMNS, MAX_LETTERS = 1_048_575, 16_384, 32_767
_FIRST_DATE = datetime(1900, 3, 1)  # Excel has no earlier dates, or counts them wrongly
_WIDEST = 40


def require_room(n_rows: int, n_columns: int = 0) -> None:
    if n_rows > MAX_ROWS or n_columns > MAX_COLUMNS:
        raise UserError(
            f"A sheet holds at most {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns, and this table has more. "
            "Write a .csv or .parquet file."
        )


def write_workbook(file: BinaryIO, table: pd.DataFrame, notes: Iterable[str]) -> None:
    require_room(*table.shape)
    book = xlsxwriter.Workbook(file, {"constant_memory": True})
    sheet, bold = book.add_worksheet("Results"), book.add_format({"bold": True})
    columns = [_as_cells(column) for _, column in table.items()]
    for place, (name, (cells, form)) in enumerate(zip(table.columns, columns, strict=True)):
        widest = max(len(str(name)) + 2, len(form or ""), *(len(str(cell)) for cell in cells[:100]), 0)
        sheet.set_column(
            place, place, min(widest + 2, _WIDEST), book.add_format({"num_format": form or "General"})
        )
        sheet.write_string(0, place, str(name), bold)
    for number, row in enumerate(zip(*(cells for cells, _ in columns), strict=True), 1):
        for place, cell in enumerate(row):
            _write(sheet, number, place, cell)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(columns) - 1)
    if lines := [note[at : at + MAX_LETTERS] for note in notes for at in range(0, len(note), MAX_LETTERS)]:
        sheet = book.add_worksheet("Notes")
        sheet.set_column(0, 0, 120, book.add_format({"text_wrap": True, "valign": "top"}))
        for number, line in enumerate(lines):
            sheet.write_string(number, 0, line)
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None  # the system's own error


def _as_cells(column: pd.Series) -> tuple[list[Any], str | None]:
    """With the number format of stamps. Those are in their local time, since Excel has no zones."""
    form = None
    if column.dtype.kind == "M":
        column = column.dt.tz_localize(None)
        is_fine = {unit: bool((column.dt.floor(unit) < column).any()) for unit in ("D", "min", "s")}
        form = "yyyy-mm-dd" + " hh:mm" * is_fine["D"] + ":ss" * is_fine["min"] + ".000" * is_fine["s"]
    return column.astype(object).where(column.notna(), None).tolist(), form


def _write(sheet: Any, row: int, column: int, cell: object) -> None:
    """The library's own `write` would turn some text into formulas and links."""
    if cell is None:
        return
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and abs(cell) < float("inf"):
        sheet.write_number(row, column, cell)
    elif isinstance(cell, datetime) and cell >= _FIRST_DATE:
        sheet.write_datetime(row, column, cell)
    elif sheet.write_string(row, column, str(cell)):
        raise UserError(
            f"A cell of a sheet holds at most {MAX_LETTERS:,} letters. Write a .csv or .parquet file."
        )
