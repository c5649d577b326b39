"""Columns of cells, and what a cell looks like."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.dates.spellings import is_stamp
from vi2d.errors import UserError

_NO_VALUE = r"na n/a n.a. nan -nan nat <na> null none missing \n ? . .. - -- – —"
_SPREADSHEET_ERRORS = "#n/a #div/0! #value! #ref! #num! #name? #null!"
MISSING = ["", *_NO_VALUE.split(), *_SPREADSHEET_ERRORS.split()]
SWITCHES = {"true": 1, "false": 0, "on": 1, "off": 0, "yes": 1, "no": 0}

# Further ways to say that a reading is missing. They never apply to ids and labels.
_NOTHING = (
    r"(?i)^[(\[]?([-–—*#?:_/.…]+|n\.? ?[ad]\.?|k\.a\.|nil|unavailable|undefined|suppressed|withheld"
    r"|(no|not)[ _-]?(available|applicable|reported|recorded|measured|data|value|reading))[)\]]?$"
)
CURRENCY = r"\b(USD|EUR|GBP|CHF|JPY|INR|CAD|AUD|SEK|NOK|DKK|PLN)|\b(R|US|A|C)\$"
NUMBER = (
    rf"^({CURRENCY})?[-+−–($€£¥₹ ]*[.,]?\d[\d.,'’ " + "\xa0\u202f\u2009]*"
    r"([eE][-+]?\d+| ?[KkMB]| ?[bm]n)?[-−)%$€£¥₹ " + "\xa0]*$"
)
_NUMBER, _IS_NOTHING = re.compile(NUMBER), re.compile(_NOTHING)
_PLAIN = re.compile(r"[-(]?(\d{1,20}([.,]\d{1,20})?|\d{1,3}(\.\d{3}){1,6}(,\d{1,20})?)\)?")


@dataclass
class Sheet:
    """A file's named columns of cells, before they are read as numbers or dates.

    rows: each row's number in the file, for messages. separator: that of a text file.
    plain_names: those in one row of a header of several, which a model may know the columns by.
    readings: those of a table that was turned. case_steps: its steps, if its rows were cases.
    index: the names of the columns that were a DataFrame's index.
    """

    path: Path
    names: list[str]
    columns: Sequence[pa.ChunkedArray]
    rows: np.ndarray | range
    separator: str = ""
    plain_names: list[str] = field(default_factory=list)
    readings: list[int] = field(default_factory=list)
    case_steps: int | None = None
    index: list[str] = field(default_factory=list)

    def fault(self, column: int, row: int | np.integer, problem: str) -> UserError:
        """The error for one cell, by its row and column."""
        cell = str(self.columns[column][int(row)].as_py() or "")[:60]
        return UserError(
            f"{self.path}, row {self.rows[row]}, column {self.names[column]!r}: {cell!r} {problem}"
        )


@dataclass
class LazyColumns(Sequence[pa.ChunkedArray]):
    """Columns that are made each time they are asked for, so that they are not all in memory at once."""

    makers: Sequence[Callable[[], pa.ChunkedArray]]

    def __len__(self) -> int:
        return len(self.makers)

    def __getitem__(self, position: Any) -> Any:
        return self.makers[position]()


def tidy_text(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.split()))


def unique_names(names: list[str]) -> list[str]:
    """Tidy names. A column without one is called by its position, and a repeated one is numbered."""
    seen: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        tidy = tidy_text(given)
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


def matches(text: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    """Arrow compiles the pattern anew for each chunk, so small ones are joined first."""
    if text.num_chunks > 1 and text.nbytes < 2**23:
        text = pa.chunked_array([text.combine_chunks()])
    return pc.match_substring_regex(text, pattern)


def without_missing(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells as trimmed text, null where they say that there is no value."""
    text = as_text(column)
    absent = pc.is_in(pc.utf8_lower(text), pa.array(MISSING))
    return pc.if_else(pc.or_(absent, matches(text, _NOTHING)), None, text)


def _is_missing(cell: str) -> bool:
    return not cell[-1:].isdigit() and (cell.lower() in MISSING or bool(_IS_NOTHING.match(cell)))


def sample(column: pa.ChunkedArray, size: int = 200) -> list[str]:
    """Some filled cells from all over the column. Empty only if the whole column is empty."""
    spread = np.linspace(0, len(column) - 1, min(size, len(column))).astype(int)
    starts = np.cumsum([0, *map(len, column.chunks)])
    # Chunk by chunk, since Arrow would join them first.
    parts = np.split(spread, np.searchsorted(spread, starts[1:-1]))
    picked = [
        chunk.take(rows - start).cast(pa.string())
        for chunk, rows, start in zip(column.chunks, parts, starts, strict=False)
        if len(rows)
    ]
    texts = as_text(pa.chunked_array(picked, pa.string())).to_pylist()
    cells = [cell for cell in texts if not _is_missing(cell)]
    return cells if cells or len(column) <= size else without_missing(column).drop_null()[:size].to_pylist()


def kind_of(cell: str) -> str:
    """One of missing, date, number and text."""
    lower = cell.lower()
    if _is_missing(cell):
        return "missing"
    if _PLAIN.fullmatch(cell):  # by far the commonest, and some would pass for dates
        return "number"
    if len(cell) > 80:
        return "text"
    if is_stamp(cell):
        return "date"
    worded = lower in SWITCHES or lower.lstrip("+-") in ("inf", "infinity")
    return "number" if worded or _NUMBER.match(cell) else "text"


def codes_of(column: pa.ChunkedArray) -> tuple[np.ndarray, list[str]]:
    """Each cell's number among the distinct texts, and those texts in order of appearance."""
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.string()) if pa.types.is_null(column.type) else column
        column = column.dictionary_encode()
    coded = column.combine_chunks()
    texts = pa.chunked_array([*as_text(pa.chunked_array([coded.dictionary])).chunks, [""]], pa.string())
    if pc.any(pc.match_substring_regex(texts, r"[^ -~]|  ")).as_py():
        texts = pa.chunked_array([list(map(tidy_text, texts.to_pylist()))], pa.string())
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
