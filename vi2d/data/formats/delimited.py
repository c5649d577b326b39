"""CSV and its relatives, whatever the separator."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from vi2d.data.cells.sheet import Sheet
from vi2d.data.config import DataConfig
from vi2d.data.formats.opening import MAX_COLUMNS, check_shape, peek, read_utf8
from vi2d.data.formats.separators import SEPARATORS, STATED_SEPARATOR, find_separator, given_separator
from vi2d.data.formats.white_space import with_tabs
from vi2d.data.layout.ragged_rows import collect_rows
from vi2d.data.layout.table_end import finish_sheet
from vi2d.data.layout.table_start import HEAD_ROWS, Layout, find_layout
from vi2d.errors import UserError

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


def _first_lines(path: Path, text: bytes, count: int) -> list[str]:
    """Fewer where they are very long."""
    end = text.find(b"\n", _LONGEST_LINE)
    return list(islice(_lines(path, text[: end + 1] if end >= 0 else text), count))


def _check_width(path: Path, config: DataConfig) -> None:
    """From the start of the file alone, so that one with too many columns is refused at once."""
    lines = peek(path, 3 * _LONGEST_LINE).splitlines()[:-1]
    if len(longest := re.sub(r'"[^"]*"', "0", max(lines, key=len, default=""))) > MAX_COLUMNS:
        separator = given_separator(config.separator) or find_separator([longest[:1000]], config.decimal)
        check_shape(path, 1, len(longest.split(separator.strip(" ") or None)))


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


def read_delimited(path: Path, config: DataConfig, notes: list[str], trained: str | None = None) -> Sheet:
    """Read delimited text as a sheet. trained: training's `data.separator`."""
    _check_width(path, config)
    text = read_utf8(path, config.encoding, notes)
    comments = takewhile(lambda line: line.startswith("#"), islice(_lines(path, text), 5000))
    n_head, separator = HEAD_ROWS + sum(1 for _ in comments), given_separator(config.separator)
    if stated := re.match(STATED_SEPARATOR + "\n", "".join(islice(_lines(path, text), 1))):
        text, separator = text[text.index(b"\n") :], separator or stated[1]
    if not any(sign.encode() in text for sign in SEPARATORS):  # as a table is copied from a web page
        text = re.sub(rb"(?<!\d)\xc2\xa0|\xc2\xa0(?!\d{3}\b)", b" ", text)
    lines = _first_lines(path, text, n_head)
    separator = separator or find_separator(lines, config.decimal, given_separator(trained))
    if is_spaced := separator == " ":
        text, separator = with_tabs(re.sub(rb"^# ", b"  ", text), lines), "\t"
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
    whole_row = rf"\n([^\n]*\x{{{ord(separator):x}}}){{{min(len(sheet.names) - 1, 50)}}}[^\n]*\n"
    for position, column in enumerate(sheet.columns):
        broken = pc.match_substring(column, "\n")
        if (
            pc.any(broken).as_py()
            and (row := pc.index(pc.match_substring_regex(column, whole_row), True).as_py()) >= 0
        ):
            raise sheet.fault(position, row, "runs over the next rows. Close or remove its quote.")
