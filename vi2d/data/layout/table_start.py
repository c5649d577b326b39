"""Finding where the table starts, among titles, comments, units and other tables."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, takewhile
from pathlib import Path

from vi2d.data.cells.sheet import kind_of
from vi2d.data.formats.opening import check_shape
from vi2d.data.formats.separators import separator_advice
from vi2d.data.layout.header import filled, joined_header, pick_header, stamp_columns
from vi2d.data.names import counted
from vi2d.errors import UserError

HEAD_ROWS = 200
_INSPECTED = 100  # columns at each end of a row


@dataclass
class Layout:
    """Where a table's header and data lie within a file.

    first: the index of the first row of data. names: one per column, "" where it has none.
    kinds: the columns that mostly hold numbers or dates. above: the rows of the header.
    plain_names: the names in one of those alone. has_ids: whether a key says that it holds several series.
    """

    first: int
    names: list[str]
    kinds: dict[int, str]
    above: list[list[str]]
    plain_names: list[str]
    has_ids: bool = False


def width_of(row: list[str]) -> int:
    return max((position for position, cell in enumerate(row, 1) if cell), default=0)


def _column_kinds(rows: list[list[str]]) -> dict[int, str]:
    """The columns that mostly hold numbers or dates."""
    kinds: dict[int, Counter[str]] = {}
    for row in rows:
        for position, cell in enumerate(row):
            is_inspected = position < _INSPECTED or position >= len(row) - _INSPECTED
            if is_inspected and (kind := kind_of(cell)) != "missing":
                kinds.setdefault(position, Counter())[kind] += 1
    usual = {position: counts.most_common(1)[0][0] for position, counts in kinds.items()}
    return {position: kind for position, kind in sorted(usual.items()) if kind != "text"}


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
    """Whether the row numbers the columns, as pandas does for those without names."""
    numbers = [cell for cell in row if cell.isdecimal()]
    counts = len(numbers) > 3 and numbers == [str(int(numbers[0]) + n) for n in range(len(numbers))]
    if counts and numbers[0] in "01" and len(numbers) < filled(row) and row[1:] not in [r[1:] for r in below]:
        return all(cell.isdecimal() or kind_of(cell) == "text" for cell in row if cell)
    names = row[0 if row[0] else 1 : width_of(row)]
    unlike_data = len(names) > 2 or not row[0] or not any(other[0].isdecimal() for other in below)
    return bool(below) and unlike_data and names == [str(number) for number in range(len(names))]


def _first_data_row(rows: list[list[str]], kinds: dict[int, str], width: int) -> int | None:
    """Export details such as "Serial,1234" can pass for data, but are narrower than the header below them."""
    comments = next((index for index, row in enumerate(rows) if not row[0].startswith("#")), 0)
    comments *= sum(row[0].startswith("#") for row in rows[comments:]) < (len(rows) - comments) / 2
    data = [index for index, row in enumerate(rows) if index >= comments and _is_data(row, kinds)]
    full = next(
        (i for i in data if filled(rows[i]) >= width and not _has_words(rows[i], kinds)), len(rows) // 2
    )
    headers = [index for index in range(full) if index not in data and filled(rows[index]) >= width - 1]
    return next((index for index in data if index > max(headers, default=-1)), None)


def _has_values(row: list[str]) -> bool:
    return any(kind_of(cell) in ("number", "date") for cell in row[:_INSPECTED])


def _main_table(used: list[tuple[int, list[str]]]) -> slice:
    """An empty row and then words end a table. The first counts, unless it is short and undated."""
    starts, sizes, dated = [0], [0], [0]
    for place, (index, row) in enumerate(used):
        kinds = set(map(kind_of, row[:20]))
        has_values = _has_values(row)
        if sizes[-1] and not has_values and index > used[place - 1][0] + 1 and "text" in kinds:
            starts, sizes, dated = [*starts, place], [*sizes, 0], [*dated, 0]
        sizes[-1] += has_values
        dated[-1] += kinds >= {"date", "number"}
    chosen = next(n for n, size in enumerate(sizes) if 2 * size >= max(sizes) + bool(size) or dated[n] >= 10)
    rest = [row for _, row in used[starts[chosen] :]]
    # Below a mere title, or its own header again, a table goes on.
    has_header = any(filled(row) > 1 for row in takewhile(lambda row: not _has_values(row), rest))
    is_own = has_header and not any(row in rest[:3] for _, row in used[: starts[chosen]] if filled(row) > 1)
    return slice(starts[chosen] if is_own else 0, [*starts, len(used)][chosen + 1])


def _row_of_stamps(rows: list[list[str]]) -> int | None:
    """A header of years or dates would pass for data, but it is the first wide row, and unlike the next."""
    widest = max(map(filled, rows[:30]))
    index = next(index for index, row in enumerate(rows) if filled(row) > 0.7 * widest)
    if not (stamps := stamp_columns(rows[index])):
        return None
    later, years = rows[index + 1 :][:5], [int(stamp) for stamp in stamps.values() if stamp.isdecimal()]
    cells = [other[position] for other in later for position in stamps if position < len(other)]
    is_even = len({second - first for first, second in pairwise(years)}) == 1
    alike = [kind_of(cell) == "date" or (not is_even and re.fullmatch(r"[12]\d{3}", cell)) for cell in cells]
    is_data = sum(map(bool, alike)) > len(cells) / 2 or any(map(stamp_columns, later[:1]))
    return None if is_data else index


def find_layout(path: Path, head: list[list[str]], header: bool | None, notes: list[str]) -> Layout:
    """Where the data starts in a file's first rows, and what its columns are called."""
    used = [(index, row) for index, cells in enumerate(head) if any(row := [cell.strip() for cell in cells])]
    if not used:
        raise UserError(f"{path} is empty.")
    check_shape(path, 1, max(len(row) for _, row in used))
    table = _main_table(used)
    used = used[table]
    rows = [row for _, row in used]
    stamps = None if header is False else _row_of_stamps(rows)
    valued = rows if stamps is None else rows[stamps + 1 :]
    valued = [row for row in valued[len(valued) // 2 :] if _has_values(row)] or list(
        filter(_has_values, valued)
    )
    body = valued[-30:] or rows[-1:]
    kinds = _column_kinds(body)
    width = Counter(map(width_of, body)).most_common(1)[0][0]
    if (first := _first_data_row(rows, kinds, width) if stamps is None else stamps + 1) is None:
        raise UserError(
            f"{path} has no rows of numbers. Its first row is {', '.join(rows[0])[:80]!r}."
            + separator_advice(width)
        )
    if first == len(rows):
        raise UserError(f"{path} has no rows of data below its header.")
    above = [row for row in rows[:first] if _is_wide(row, width) and not row[0].startswith("```")]
    above, below = above if stamps is None else [rows[stamps]], rows[first + 1 :]
    worded = _has_words(rows[first], kinds) and not any(_has_words(row, kinds) for row in below[:1])
    if not above and (worded or _counts_columns(rows[first], below) if header is None else header):
        above, first = [rows[first]], first + 1
    if header is False and above and first == 1:
        above, first = [], 0
    names = list(pick_header(above, max(map(len, body)))) if above and header is not False else []
    if skipped := table.start + first - bool(names):
        what = "other tables" if table.start else "titles or units"
        notes.append(f"Skipped {counted(skipped, 'row')} of {what} above the data")
    if not names:
        notes.append(
            "No header was found, so the columns are called column_1, column_2 and so on. If the first row "
            "is a header, set data.header=true"
        )
        names = [""] * max(map(len, body if len(kinds) < 8 else rows))
    elif width == len(names) + 1 and rows[first][0] == "1":
        names.insert(0, "")  # R leaves the column of row numbers out of the header
    names[0] = names[0].removeprefix("# ")
    joined = list(joined_header(above, names)) if any(names) else names
    # Below a header of several rows, pandas gives the name of the index a row of its own.
    if len(above) > 1 and any(names) and first and filled(rows[first - 1]) == 1 == width_of(rows[first - 1]):
        joined[0] = rows[first - 1][0]
    padded = [(row + [""] * len(names))[: len(names)] for row in above]
    return Layout(used[first][0] if first < len(used) else len(head), joined, kinds, padded, names)


def _is_wide(row: list[str], width: int) -> bool:
    """Whether the row is more than a title."""
    return filled(row) > 1 or width == 1 or (width == 2 and width_of(row) == 2)
