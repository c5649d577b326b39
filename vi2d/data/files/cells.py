"""Columns of cells, and what a cell looks like."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.errors import UserError

_NO_VALUE = r"na n/a n.a. nan -nan nat <na> null none missing \n ? . .. - -- – —"
_SPREADSHEET_ERRORS = "#n/a #div/0! #value! #ref! #num! #name? #null!"
MISSING = ["", *_NO_VALUE.split(), *_SPREADSHEET_ERRORS.split()]
SWITCHES = {"true": 1, "false": 0, "on": 1, "off": 0, "yes": 1, "no": 0}

_MONTHS = "january february march april may june july august september october november december"
_MONTH = rf"({'|'.join(name[:3] + '|' + name for name in _MONTHS.split())}|sept)\.?"
_NUMBER = r"^[-+−–($€£¥ ]*[.,]?\d[\d.,'’ \xa0\u202f\u2009]*([eE][-+]?\d+)?[-−)%$€£¥ \xa0]*$"
_DATE_FORMS = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}([ T_,].*)?",
    r"\d{4}[-/M]\d\d?|\d\d?/\d{4}|\d{4}年.*|\d{8}[T ]\d[\d:]{3,7}Z?",
    rf"(\d{{1,4}}(st|nd|rd|th)?[-/. ]*)?{_MONTH}[-/, ]*\d.*|\d{{4}}[- ]{_MONTH}",
    r"\d{4}[- ]?[QW]\d\d?|Q\d[- ]\d{4}",
    r"\d{1,3}:\d\d(:\d\d([.,]\d+)?)?\s?([ap]m)?",
)
_DATE = re.compile(rf"([a-z]{{3,9}},? )?({'|'.join(_DATE_FORMS)})", re.IGNORECASE)


@dataclass
class Sheet:
    """rows: each row's number in the file, for messages. separator: that of a text file."""

    path: Path
    names: list[str]
    columns: Sequence[pa.ChunkedArray]
    rows: np.ndarray | range
    separator: str = ""

    def fault(self, column: int, row: int | np.integer, problem: str) -> UserError:
        """The error for one cell, by its row and column."""
        cell = str(self.columns[column][int(row)].as_py() or "")[:60]
        return UserError(
            f"{self.path}, row {self.rows[row]}, column {self.names[column]!r}: {cell!r} {problem}"
        )


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.split()))


def unique_names(names: list[str]) -> list[str]:
    """Tidy names. A column without one is called by its position, and a repeated one is numbered."""
    seen: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        tidy = _tidy(given)
        name = stem = tidy if tidy and not re.fullmatch(r"Unnamed: \d+", tidy) else f"column_{position}"
        if name in seen:
            name = f"{stem} ({position})"
        seen[name + "'" * (name in seen)] = None
    return list(seen)


def is_text(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_dictionary(column.type))


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells as trimmed text, "" where empty."""
    return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")


def without_missing(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells as trimmed text, null where they say that there is no value."""
    text = as_text(column)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), None, text)


def sample(column: pa.ChunkedArray, size: int = 200) -> list[str]:
    """Some filled cells from all over the column. Empty only if the whole column is empty."""
    spread = np.linspace(0, len(column) - 1, min(size, len(column))).astype(int)
    starts = np.cumsum([0, *map(len, column.chunks)])
    # Chunk by chunk, since Arrow would join them first.
    parts = np.split(spread, np.searchsorted(spread, starts[1:-1]))
    picked = [
        chunk.take(rows - start).cast(pa.string())
        for chunk, rows, start in zip(column.chunks, parts, starts, strict=False)
    ]
    cells = without_missing(pa.chunked_array(picked, pa.string())).drop_null()
    return (cells if len(cells) else without_missing(column).drop_null()[:size]).to_pylist()


def kind_of(cell: str) -> str:
    """One of missing, date, number and text."""
    lower = cell.lower()
    if lower in MISSING:
        return "missing"
    if len(cell) > 80:
        return "text"
    if _DATE.fullmatch(cell) and not re.fullmatch(r"\d{1,3}(\.\d{3})+(,\d+)?", cell):
        return "date"
    worded = lower in SWITCHES or lower.lstrip("+-") in ("inf", "infinity")
    return "number" if worded or re.match(_NUMBER, cell) else "text"


def codes_of(column: pa.ChunkedArray) -> tuple[np.ndarray, list[str]]:
    """Each cell's number among the distinct texts, and those texts in order of appearance."""
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.string()) if pa.types.is_null(column.type) else column
        column = column.dictionary_encode()
    coded = column.combine_chunks()
    texts = pa.chunked_array([*as_text(pa.chunked_array([coded.dictionary])).chunks, [""]], pa.string())
    if pc.any(pc.match_substring_regex(texts, r"[^ -~]|  ")).as_py():
        texts = pa.chunked_array([list(map(_tidy, texts.to_pylist()))], pa.string())
    tidied = texts.combine_chunks().dictionary_encode()
    codes = tidied.indices.take(coded.indices.fill_null(len(coded.dictionary))).dictionary_encode()
    return codes.indices.to_numpy(), tidied.dictionary.take(codes.dictionary).to_pylist()


def column_kind(column: pa.ChunkedArray) -> str:
    """The kind of a column's cells. A few numbers make it a faulty column of numbers, not one of text."""
    if pa.types.is_temporal(column.type) and not pa.types.is_duration(column.type):
        return "date"
    cells = sample(column)
    if not cells or not is_text(column):
        return "number" if cells else "missing"
    kinds = [kind_of(cell) for cell in cells]
    if kinds.count("date") > len(cells) / 2:
        return "date"
    with_units = sum(bool(re.match(r"[-+<>~]?[\d.,]+ ?[^\d\s]{1,6}$", cell)) for cell in cells)
    return "number" if max(kinds.count("number"), with_units) > len(cells) / 10 else "text"
