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
    r"[(\[].*[)\]]|.*[/°%²³].*|[kmµMG]?(m|g|s|V|A|W|Wh|Pa|Hz|bar|l|L|K|C)|rpm|units?|-|deg ?[CF]?"
)
_TOTAL = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totale?|average|mean|avg|min|max|count)\b.{0,20}"
)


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
    # Names such as 0,1,2,OT are mostly numbers, so only a cell with a digit passes as a faulty value.
    named = any(kind_of(row[p]) == "text" and not re.search(r"\d", row[p]) for p in kinds if p < len(row))
    return seen["text"] == 0 or (not named and seen["number"] >= seen["text"])


def _counts_columns(row: list[str]) -> bool:
    """Whether the row is the header that pandas writes for columns without names."""
    names = row[1 : _width(row)] if not row[0] else row[: _width(row)]
    return _width(row) > 1 and names == [str(number) for number in range(len(names))]


def _pick_header(above: list[list[str]]) -> list[str]:
    """The row of names, from up to three rows above the data that may also hold groups or units."""

    def names_in(row: list[str]) -> int:
        return len({cell for cell in row if cell and not _UNIT.fullmatch(cell)})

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
    data = [_is_data(row, kinds) for row in rows]
    if not kinds:
        raise UserError(f"{path} has no rows of numbers. Its first row is {', '.join(rows[0])[:80]!r}.")
    # Export details such as "Serial,1234" can pass for data, so start below the last full row of names.
    headers = [
        i for i, row in enumerate(rows[: len(rows) // 2 + 1]) if not data[i] and _filled(row) >= width - 1
    ]
    start = (
        headers[0]
        if headers and not any(data[i] and _filled(rows[i]) >= width for i in range(headers[0]))
        else 0
    )
    first = next(
        (i for i in range(start, len(rows)) if data[i] and (i > start or _is_wide(rows[i], width))), None
    )
    if first is None:
        raise UserError(f"{path} has no rows of data.")
    above = [row for row in rows[:first] if _is_wide(row, width) and not row[0].startswith("```")]
    if not above and (header or (header is None and _counts_columns(rows[first]))):
        above, first = [rows[first]], first + 1
    if header is False and above and first == 1:
        above, first = [], 0
    names = list(_pick_header(above)) if above and header is not False else []
    if skipped := first - bool(names):
        notes.append(f"Skipped {counted(skipped, 'row')} of titles or units above the data")
    if not names:
        notes.append("No header: columns are called column_1, column_2, ...; data.header=true overrules this")
        names = [""] * max(map(len, body))
    elif (
        path.suffix != ".xlsx" and {_width(row) for row in body} == {len(names) + 1} and rows[first][0] == "1"
    ):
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
                if (
                    filled
                    and len(row) < width
                    and layout.names[len(row)]
                    and kind_of(row[0].strip()) != "text"
                ):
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
