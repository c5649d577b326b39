"""What stands between and below a table's rows: repeated headers, totals, notes and further tables."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.sheet import NUMBER, Sheet, as_text, kind_of, matches, unique_names, without_missing
from vi2d.data.dates.spellings import DATE
from vi2d.data.layout.header import filled
from vi2d.data.layout.table_start import Layout
from vi2d.data.names import counted
from vi2d.errors import UserError

_TOTAL = re.compile(r"(?i)(grand |sub)?(total[es]?|sum|summe|gesamt|average|mean|avg|min|max|count)\b.{0,20}")
_USUAL_NUMBER, _USUAL_DATE = r"^-?[\d.,]*\d$", r"^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}($|[ T])"
_LONGEST_BREAK = 500  # rows of text in a row, beyond which they are data after all
_MOST_BREAKS = 10_000


def _words(row: list[str]) -> int:
    return sum(kind_of(cell) == "text" for cell in row)


class _Body:
    """The rows below the header. keep: which of them belong to the table."""

    def __init__(self, layout: Layout, columns: list[pa.ChunkedArray], notes: list[str]) -> None:
        self.layout, self.columns, self.notes = layout, columns, notes
        self.keep = np.zeros(len(columns[0]), bool)
        for column in columns:
            if not self.keep.all():
                self.keep |= pc.not_equal(as_text(column), "").to_numpy()
        self.blank = ~self.keep
        kinds = {position: kind for position, kind in layout.kinds.items() if position < len(columns)}
        self.numbers = [position for position, kind in kinds.items() if kind == "number"]
        self.date = next((position for position, kind in kinds.items() if kind == "date"), None)

    def cells(self, row: int | np.integer) -> list[str]:
        return [column[int(row)].as_py().strip() for column in self.columns]

    def has_numbers(self, start: int) -> bool:
        """Whether any row from this one on has a number where numbers belong."""
        parts = (self.columns[p][start:stop] for stop in (start + _LONGEST_BREAK, None) for p in self.numbers)
        return any(pc.any(pc.match_substring_regex(as_text(part), NUMBER)).as_py() for part in parts)

    def breaks(self) -> Iterator[np.ndarray]:
        """Each run of rows whose first date, or else first number, is none."""
        if self.date is None and not self.numbers:
            return
        key = self.columns[self.numbers[0] if self.date is None else self.date]
        odd = ~matches(as_text(key), _USUAL_NUMBER if self.date is None else _USUAL_DATE).to_numpy()
        if odd.any():  # the full patterns are slow
            odd[odd] = ~matches(as_text(key.filter(odd)), NUMBER if self.date is None else DATE).to_numpy()
        if self.date is None and odd.any():  # a missing number is fine, but notes leave that cell empty
            absent = without_missing(key).is_null().to_numpy()
            if self.numbers[0] > 0:
                absent = absent & pc.not_equal(as_text(key), "").to_numpy()
            odd &= ~absent
        rows = np.flatnonzero(odd & self.keep)
        places = rows - np.searchsorted(np.flatnonzero(self.blank), rows)
        runs = np.split(rows, np.flatnonzero(np.diff(places) > 1)[-_MOST_BREAKS:] + 1)
        yield from (run for run in runs if 0 < len(run) <= _LONGEST_BREAK)

    def cut(self, row: int, what: str) -> None:
        first = next(cell for cell in self.cells(row) if cell)
        self.notes.append(
            f"Skipped {what} below the data, {counted(int(self.keep[row:].sum()), 'row')} from row "
            f"{self.layout.first + row + 1}: {first[:40]!r}"
        )
        self.keep[row:] = False

    def goes_back(self, start: int, after: int) -> bool:
        """Whether the first date below a break has come before."""
        if self.date is None or not self.keep[after:].any():
            return False
        dates = self.columns[self.date]
        return bool(pc.index(dates[:start], dates[after + int(self.keep[after:].argmax())]).as_py() >= 0)

    def goes_on(self, rows: list[list[str]], start: int, after: int) -> bool:
        """Whether the words are a fault within the table: new rows like the earlier ones follow them."""
        if self.date is None or not self.keep[after:].any() or self.goes_back(start, after):
            return False
        before, later = self.cells(self.keep[:start].argmax()), self.cells(after + self.keep[after:].argmax())
        is_alike = filled(before) == filled(later) and len(before[self.date]) == len(later[self.date])
        return is_alike and rows[-1][self.date] != self.layout.names[self.date]

    def is_filler(self, row: list[str]) -> bool:
        """The header again, or a comment."""
        has_comments = 0 in self.layout.kinds or any(own[0].startswith("#") for own in self.layout.above)
        return row in self.layout.above or (has_comments and row[0].startswith("#") and _words(row[:1]) == 1)

    def is_wordy(self, row: list[str]) -> bool:
        return all(kind_of(row[position]) != "number" for position in self.numbers)

    def ending(self, rows: list[list[str]], start: int, after: int) -> str | None:
        """What starts at a break, if the table ends there."""
        is_spaced = len(self.blank) > 5 and self.blank[1:6:2].all()
        is_apart, is_last = bool(self.blank[start - 1] and not is_spaced), not self.keep[after:].any()
        has_header = any(_words(row) > 1 and self.is_wordy(row) for row in rows)
        if is_apart and self.numbers and not self.has_numbers(start):
            return "notes"
        if self.is_interruption(rows):
            has_ids = self.layout.has_ids or len(self.layout.kinds) < filled(self.layout.names)
            is_other = not has_ids or not all(map(self.is_filler, rows))
            return "a further table" if is_other and self.goes_back(start, after) else None
        if is_apart + has_header + is_last > 1 and not self.goes_on(rows, start, after):
            return "a further table" if has_header else "notes"
        are_notes = all(self.is_wordy(row) or re.match(r"\D+:", row[0]) for row in rows)
        return "notes" if is_last and are_notes and self.numbers and len(self.columns) > 1 else None

    def is_interruption(self, rows: list[list[str]]) -> bool:
        """Whether the table may go on below these rows, as on a new page."""
        fillers = list(map(self.is_filler, rows))
        titles = [len(row) > 1 and _words(row[:1]) == 1 == filled(row) for row in rows]
        return all(map(max, fillers, titles)) and (any(fillers) or self.date is not None)

    def drop_breaks(self) -> None:
        skipped = 0
        for run in self.breaks():
            start, after, rows = int(run[0]), int(run[-1]) + 1, list(map(self.cells, run))
            if not any(map(_words, rows)) or not self.keep[:start].any():
                continue
            if what := self.ending(rows, start, after):
                self.cut(start, what)
                break
            if self.is_interruption(rows):
                self.keep[run], skipped = False, skipped + len(run)
        if skipped:
            self.notes.append(f"Skipped {counted(skipped, 'row')} of headers or remarks among the data")

    def drop_closing_rows(self) -> None:
        for row in np.flatnonzero(self.keep)[:-51:-1]:
            cells = [cell for cell in self.cells(row) if cell]
            remark = (
                len(cells) == 1
                and kind_of(cells[0]) == "text"
                and (len(self.columns) > 1 or cells[0] == "```")
            )
            # A series may well be called Total, but then more rows bear the name.
            if not remark and not (
                _TOTAL.fullmatch(cells[0]) and pc.sum(pc.equal(self.columns[0], cells[0])).as_py() < 2
            ):
                break
            self.keep[row] = False
            self.notes.append(f"Skipped row {self.layout.first + row + 1} below the data: {cells[0][:40]!r}")


def finish_sheet(
    path: Path, layout: Layout, columns: list[pa.ChunkedArray], lengths: dict[int, int], notes: list[str]
) -> Sheet:
    """Drop all that is no row of the table. lengths: the cells of each row that had too many or too few."""
    body = _Body(layout, columns, notes)
    body.drop_breaks()
    body.drop_closing_rows()
    keep, width, start = body.keep, len(columns), layout.first + 1
    if width == 1 and keep.any() and body.blank[: np.flatnonzero(keep)[-1]].any():
        notes.append("Empty rows were skipped. To mark a missing value, write NA")
    for row, length in lengths.items():
        if length > width and (keep[row] or (body.blank[row] and keep[row:].any())):
            raise UserError(
                f"{path}, row {start + row} has {length} cells, but the table has {width} columns. "
                "Put quotes around cells that hold the separator, name every column, or set data.separator."
            )
    if short := [row for row in lengths if keep[row]]:
        notes.append(
            f"{counted(len(short), 'row')} ended early, first row {start + short[0]}; "
            "the last cells count as missing"
        )
    count = int(keep.sum())
    rows: range | np.ndarray = (
        range(start, start + count) if keep[:count].all() else start + np.flatnonzero(keep)
    )
    for position, column in enumerate(columns):
        columns[position] = column[:count] if isinstance(rows, range) else column.filter(keep)
    return Sheet(
        path, unique_names(layout.names), columns, rows, plain_names=unique_names(layout.plain_names)
    )
