"""CSV and its relatives, whatever the separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from vi2d.data.cells.sheet import Sheet, kind_of
from vi2d.data.config import DataConfig
from vi2d.data.formats.opening import MAX_COLUMNS, check_shape, read_utf8
from vi2d.data.layout.ragged_rows import collect_rows
from vi2d.data.layout.table_end import finish_sheet
from vi2d.data.layout.table_start import HEAD_ROWS, Layout, find_layout
from vi2d.errors import UserError

SEPARATORS = "\t;|,"  # commas come last, since they also stand inside numbers
STATED_SEPARATOR = r'"?sep=(.)"?'
SPACES = r"(?<=\S)[ \t]+(?=\S)(?!\d\d?:\d\d)"  # that separate cells, unlike those between a date and its time
_LONGEST_LINE = 100 * MAX_COLUMNS


def _lines(path: Path, text: bytes) -> Iterator[str]:
    for line in io.BytesIO(text):
        if len(line) > _LONGEST_LINE:
            raise UserError(
                f"{path} has a line of over {_LONGEST_LINE:,} characters. Give one row per time step."
            )
        yield line.decode()


def _rows(path: Path, text: bytes, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(_lines(path, text), delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise UserError(
            f"{path}, near line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from error


def find_separator(lines: list[str], decimal: str | None) -> str:
    """The character that cuts most lines into equally many cells. " " stands for any white space."""
    lines = [re.sub(r'"[^"]*"', "0", line) for line in lines if line.strip()]
    # Comments and notes have their own punctuation.
    lines = [line for line in lines if not line.startswith("#")] or lines
    body = [line for line in lines if re.search(r"[\t;|,] *\W?\d[\d\W]*($|[\t;|,])|^\s*\W?\d", line)] or lines
    body = body[len(body) // 2 :]
    one_number = all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in body)
    if (
        lines
        and one_number
        and (decimal == "comma" or ("," not in lines[0] and kind_of(lines[0].strip()) == "text"))
    ):
        return ";"
    for needed in (0.8, 0.3):
        for separator in SEPARATORS:
            counts = Counter(count for line in body if (count := line.count(separator)))
            if counts and max(counts.values()) >= needed * len(body):
                return separator
    cells = [line.split() for line in body]
    spaced = all(len(row) > 1 and kind_of(row[-1]) != "text" for row in cells)
    return " " if spaced else ","


def _read_even_rows(text: bytes, separator: str, layout: Layout, skip: int) -> list[pa.ChunkedArray] | None:
    """The quick way, for rows of equal length. None if the file needs more care."""
    names = [str(position) for position in range(len(layout.names))]
    if f'{separator} "'.encode() in text or not separator.isascii():  # Arrow sees no quote after a space
        return None
    block_size = max(2**20, 2**13 * len(names))
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)[skip:]),
            arrow_csv.ReadOptions(column_names=names, block_size=block_size, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=b'"' in text, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        return None


def _with_tabs(text: bytes) -> bytes:
    """White space as the separator."""
    lines, spaced = io.BytesIO(text.removeprefix(b"# ")), io.BytesIO()
    while block := b"".join(lines.readlines(2**18)):
        spaced.write(re.sub(SPACES.encode(), b"\t", block))
    return spaced.getvalue()


def read_delimited(path: Path, config: DataConfig, notes: list[str]) -> Sheet:
    text = read_utf8(path, config.encoding, notes)
    n_head = HEAD_ROWS + sum(
        1 for _ in takewhile(lambda line: line.startswith("#"), islice(_lines(path, text), 5000))
    )
    lines = list(islice(_lines(path, text), n_head))
    stated = re.match(STATED_SEPARATOR + "\n", "".join(lines[:1]))
    separator = stated[1] if stated else find_separator(lines, config.decimal)
    if stated:
        text = text[text.index(b"\n") :]
    if is_spaced := separator == " ":
        text, separator = _with_tabs(text), "\t"
    head = list(islice(_rows(path, text, separator), n_head))
    layout = find_layout(path, head, config.header, notes)
    layout.has_ids = config.entity_column is not None
    check_shape(path, text.count(b"\n"), len(layout.names))
    n_lines = sum(1 + "".join(row).count("\n") for row in head[: layout.first])
    skip, is_quoted = sum(map(len, islice(io.BytesIO(text), n_lines))), b'"' in text
    del head, lines
    if columns := _read_even_rows(text, separator, layout, skip):
        del text
        sheet = finish_sheet(path, layout, columns, {}, notes)
    else:
        sheet = collect_rows(path, layout, islice(_rows(path, text, separator), layout.first, None), notes)
    if is_quoted:
        _refuse_swallowed_rows(sheet, separator)
    sheet.separator = " " if is_spaced else separator
    return sheet


def _refuse_swallowed_rows(sheet: Sheet, separator: str) -> None:
    """A quote that is never closed turns the rows after it into one cell."""
    whole_row = rf"\n([^\n]*\{separator}){{{min(len(sheet.names) - 1, 50)}}}[^\n]*\n"
    for position, column in enumerate(sheet.columns):
        broken = pc.match_substring(column, "\n")
        if (
            pc.any(broken).as_py()
            and (row := pc.index(pc.match_substring_regex(column, whole_row), True).as_py()) >= 0
        ):
            raise sheet.fault(position, row, "runs over the next rows. Close or remove its quote.")
