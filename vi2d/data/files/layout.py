"""Finding the table among titles, units, empty rows and totals."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.files.cells import Sheet, as_text, kind_of, unique_names
from vi2d.data.files.opening import check_shape
from vi2d.data.names import counted
from vi2d.errors import UserError

HEAD_ROWS = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|\w{0,4}[/°%²³]\S{0,4}|[kmµMG]?(m|g|s|V|A|W|Wh|Pa|Hz|bar|l|L|K|C)|rpm|units?|-|deg ?[CF]?"
)
_TOTAL = re.compile(r"(?i)(grand |sub)?(total[es]?|sum|summe|gesamt|average|mean|avg|min|max|count)\b.{0,20}")


@dataclass
class Layout:
    """first: the index of the first row of data. names: one per column, "" where it has none."""

    first: int
    names: list[str]


def _width(row: list[str]) -> int:
    return max((position for position, cell in enumerate(row, 1) if cell), default=0)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _column_kinds(rows: list[list[str]]) -> dict[int, str]:
    """The columns that mostly hold numbers or dates."""
    kinds: dict[int, Counter[str]] = {}
    for row in rows:
        for position, cell in enumerate(row):
            if (kind := kind_of(cell)) != "missing":
                kinds.setdefault(position, Counter())[kind] += 1
    usual = {position: counts.most_common(1)[0][0] for position, counts in kinds.items()}
    return {position: kind for position, kind in usual.items() if kind != "text"}


def _is_data(row: list[str], kinds: dict[int, str]) -> bool:
    found = [(kind, kind_of(row[position])) for position, kind in kinds.items() if position < len(row)]
    if ("date", "date") in found:
        return True
    if ("date", "text") in found or ("number", "date") in found:
        return False
    seen = Counter(kind for _, kind in found)
    if not seen["number"] and not any(cell.upper() in ("NA", "NAN", "N/A", "NULL") for cell in row):
        return False
    return seen["number"] >= seen["text"]


def _has_words(row: list[str], kinds: dict[int, str]) -> bool:
    """Whether a word stands where numbers belong, as in the header 0,1,2,OT."""
    cells = [row[position] for position in kinds if position < len(row)]
    return any(kind_of(cell) == "text" and not re.search(r"\d", cell) for cell in cells)


def _counts_columns(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row is a run of years, or the header that pandas writes for columns without names."""
    if len(row) > 3 and re.fullmatch(r"(19|20)\d\d", row[1]):
        return row[1:] == [str(int(row[1]) + number) for number in range(len(row) - 1)]
    names = row[0 if row[0] else 1 : _width(row)]
    unlike_data = len(names) > 2 or not row[0] or not any(other[0].isdecimal() for other in below)
    return bool(below) and unlike_data and names == [str(number) for number in range(len(names))]


def _first_data_row(rows: list[list[str]], kinds: dict[int, str], width: int) -> int | None:
    """Export details such as "Serial,1234" can pass for data, but are narrower than the header below them."""
    data = [index for index, row in enumerate(rows) if _is_data(row, kinds)]
    full = next(
        (i for i in data if _filled(rows[i]) >= width and not _has_words(rows[i], kinds)), len(rows) // 2
    )
    headers = [index for index in range(full) if index not in data and _filled(rows[index]) >= width - 1]
    return next((index for index in data if index > max(headers, default=-1)), None)


def _pick_header(above: list[list[str]]) -> list[str]:
    """The row of names, from up to three rows above the data that may also hold groups or units."""

    def names_in(row: list[str]) -> int:
        return len({cell for cell in row if kind_of(cell) == "text" and not _UNIT.fullmatch(cell)})

    fullest = _filled(above[-1])
    return max((row for row in reversed(above[-3:]) if _filled(row) >= fullest), key=names_in)


def find_layout(path: Path, head: list[list[str]], header: bool | None, notes: list[str]) -> Layout:
    """Where the data starts in a file's first rows, and what its columns are called."""
    used = [(index, row) for index, cells in enumerate(head) if any(row := [cell.strip() for cell in cells])]
    rows = [row for _, row in used]
    if not rows:
        raise UserError(f"{path} is empty.")
    check_shape(path, 1, max(map(len, rows)))
    body = rows[len(rows) // 2 :][-30:]
    kinds = _column_kinds(body)
    width = Counter(map(_width, body)).most_common(1)[0][0]
    if (first := _first_data_row(rows, kinds, width)) is None:
        raise UserError(f"{path} has no rows of numbers. Its first row is {', '.join(rows[0])[:80]!r}.")
    above = [row for row in rows[:first] if _is_wide(row, width) and not row[0].startswith("```")]
    below = rows[first + 1 :]
    worded = _has_words(rows[first], kinds) and not any(_has_words(row, kinds) for row in below[:1])
    if not above and (worded or _counts_columns(rows[first], below) if header is None else header):
        above, first = [rows[first]], first + 1
    if header is False and above and first == 1:
        above, first = [], 0
    names = list(_pick_header(above)) if above and header is not False else []
    if skipped := first - bool(names):
        notes.append(f"Skipped {counted(skipped, 'row')} of titles or units above the data")
    if not names:
        notes.append("No header: columns are called column_1, column_2, ...; data.header=true overrules this")
        names = [""] * max(map(len, body))
    elif width == len(names) + 1 and rows[first][0] == "1":
        names.insert(0, "")  # R leaves the column of row numbers out of the header
    names[0] = names[0].removeprefix("# ")
    return Layout(used[first][0] if first < len(used) else len(head), names)


def _is_wide(row: list[str], width: int) -> bool:
    """Whether the row is more than a title."""
    return _filled(row) > 1 or width == 1 or (width == 2 and _width(row) == 2)


def finish_sheet(path: Path, layout: Layout, columns: list[pa.ChunkedArray], notes: list[str]) -> Sheet:
    """Drop the empty rows, and the totals and remarks below the data."""
    keep = np.zeros(len(columns[0]), bool)
    for column in columns:
        if not keep.all():
            keep |= pc.not_equal(as_text(column), "").to_numpy()
    if len(columns) == 1 and keep.any() and not keep[: np.flatnonzero(keep)[-1]].all():
        notes.append("Empty rows were skipped; write NA where a value is missing")
    for row in np.flatnonzero(keep)[:-11:-1]:
        cells = [cell for column in columns if (cell := column[int(row)].as_py().strip())]
        remark = len(cells) == 1 and kind_of(cells[0]) == "text" and (len(columns) > 1 or cells[0] == "```")
        # A series may well be called Total, but then more rows bear the name.
        if not remark and not (
            _TOTAL.fullmatch(cells[0]) and pc.sum(pc.equal(columns[0], cells[0])).as_py() < 2
        ):
            break
        keep[row] = False
        notes.append(f"Skipped row {layout.first + row + 1} below the data: {cells[0][:40]!r}")
    if not keep.all():
        columns = [column.filter(keep) for column in columns]
    return Sheet(path, unique_names(layout.names), columns, layout.first + 1 + np.flatnonzero(keep))


def collect_rows(path: Path, layout: Layout, rows: Iterator[list[str]], notes: list[str]) -> Sheet:
    """A sheet from the rows that start at `layout.first`, which may differ in length."""
    width, count, short = len(layout.names), 0, []
    needed = _width(layout.names) or width
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while block := list(islice(rows, 200_000 // width + 1)):
        for number, row in enumerate(block, layout.first + count + 1):
            if len(row) != width:
                filled = _width([cell.strip() for cell in row])
                if filled > width:
                    raise UserError(
                        f"{path}, row {number} has {filled} cells, but the table has {width} columns. "
                        "Put quotes around cells that hold the separator, or name every column."
                    )
                remark = filled == 1 and kind_of(row[0].strip()) == "text"
                if filled and not remark and len(row) < needed:
                    short.append(number)
                row[:] = row[:width] + [""] * (width - len(row))
        count += len(block)
        check_shape(path, count, width)
        for chunk, cells in zip(chunks, zip(*block, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    if short:
        notes.append(
            f"{counted(len(short), 'row')} ended early, first row {short[0]}; the last cells count as missing"
        )
    return finish_sheet(path, layout, [pa.chunked_array(chunk, pa.string()) for chunk in chunks], notes)


def sheet_from_rows(path: Path, rows: Iterator[list[str]], header: bool | None, notes: list[str]) -> Sheet:
    head = list(islice(rows, HEAD_ROWS))
    layout = find_layout(path, head, header, notes)
    return collect_rows(path, layout, chain(head[layout.first :], rows), notes)
