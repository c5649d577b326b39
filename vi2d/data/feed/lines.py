"""A feed's lines as rows of cells: delimited text under its latest header, or a JSON object a line."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from vi2d.data.cells.sheet import kind_of
from vi2d.data.dates.samples import SOURCE
from vi2d.data.feed.columns import ColumnFinder
from vi2d.data.feed.json_lines import ObjectReader
from vi2d.data.feed.rows import MOST_BAD_ROWS, CellPositions, FeedRow, Remarks
from vi2d.data.formats.separators import SEPARATORS, STATED_SEPARATOR, find_separator, given_separator
from vi2d.data.formats.white_space import spaced_cells
from vi2d.data.layout.table_start import HEAD_ROWS, find_layout, width_of
from vi2d.data.names import are_numbered, counted, listed
from vi2d.errors import UserError

_LONGEST_QUOTE = 20  # lines
_READING = re.compile(r"\W{0,2}\d[\d\W]*")
_WITH_UNIT = re.compile(r"[-+]?[\d.,]*\d ?[^\d\s/][^\d\s]{0,7}")
_PROSE = re.compile(r"^#|: |( .*){4}")
_OBJECT = re.compile(r'\s*\{\s*["}]')


def _cells(line: str, separator: str, width: int | None = None) -> list[str]:
    """As in a file, where a space stands for any white space. width: the header's."""
    if separator == " ":
        line, separator = "\t".join(spaced_cells(line, width)), "\t"
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return list(map(str.strip, cells))


def _count_values(cells: list[str]) -> int:
    return sum(kind_of(cell) in ("number", "date") or bool(_WITH_UNIT.fullmatch(cell)) for cell in cells)


def _words(cells: list[str]) -> list[str]:
    return [cell for cell in cells if kind_of(cell) == "text" and not _WITH_UNIT.fullmatch(cell)]


class _Header(NamedTuple):
    """A line that may be a new header.

    is_sure: whether its names prove it. Otherwise it counts only if the next row is as wide.
    """

    names: list[str]
    separator: str
    is_sure: bool


class LineReader:
    def __init__(self, finder: ColumnFinder, remarks: Remarks) -> None:
        self.finder, self.remarks, self.given = finder, remarks, given_separator(finder.config.separator)
        self.separator = self.given or finder.trained.separator or ","
        self._objects = ObjectReader(finder, remarks)
        self._n_lines = self._n_unfit = 0
        self._quoted: list[str] = []  # the lines of a row whose quote is still open
        self._above: list[str] = []  # the last few lines, if they were no rows
        self._header: _Header | None = None  # what waits for its first row

    def read(self, line: str) -> Iterator[FeedRow]:
        self._n_lines += 1
        for part in line.split("\ufeff"):  # a logger that restarts may begin in the middle of its last line
            for number, text in self._joined(part):
                row = self._objects.read(number, text) if _OBJECT.match(text) else self._row(number, text)
                if row and self.finder.entity and not row.entity:
                    why = f"has no {self.finder.entity!r} to tell the machines apart."
                    self.remarks.skip(number, "entity", why)
                elif row:
                    yield row

    def _joined(self, line: str) -> Iterator[tuple[int, str]]:
        """A quoted cell may hold line breaks. As in a file, it may not hold a whole row."""
        first, width = self._n_lines - len(self._quoted), len(self.finder.header or self.finder.needed)
        is_whole = self._quoted and line.count('"') % 2 == 0 and len(_cells(line, self.separator)) >= width
        if is_whole or len(self._quoted) == _LONGEST_QUOTE:
            self.remarks.note(first, "quote", "a quote is never closed. Skipped.")
            yield from enumerate(self._quoted[1:], first + 1)
            first, self._quoted = self._n_lines, []
        text = "\n".join([*self._quoted, line])
        is_odd = text.count('"') % 2 and not _OBJECT.match(text)
        if is_odd and re.search(rf'(^|[{re.escape(SEPARATORS + self.separator)}]) *"([^"]|"")*+$', text):
            self._quoted.append(line)
        else:
            self._quoted = []
            yield first, text

    def _row(self, number: int, line: str) -> FeedRow | None:
        finder, cells = self.finder, _cells(line, self.separator, len(self.finder.header or []))
        places = None if self._header or line.startswith("#") else finder.places
        if places and len(cells) == len(places.header):
            readings = (cells[position] for position in places.channels if position is not None)
            if any(_READING.fullmatch(cell) and cell not in finder.known for cell in readings):
                return FeedRow(number, places, cells)  # by far the commonest
        if stated := re.fullmatch(STATED_SEPARATOR, line):
            self.separator = self.given or stated[1]
        if stated or not any(cells) or self._set_aside(number, line):
            return None
        if not (places := self._places_for(number, line)):
            return None
        self.separator, self._header, self._above, self._n_unfit = places.separator, None, [], 0
        cells = _cells(line, places.separator, width := len(places.header))
        why = f"{counted(len(cells), 'cell')} instead of {width}."
        has_hole = places.separator == " " and len(cells) < width and "  " in line.strip()  # in any column
        if any(cells[width:]) or len(cells) == 1 < width or has_hole:
            self.remarks.skip(number, "width", why)
            return None
        if not are_numbered(places.header[len(cells) :]):
            self.remarks.note(number, "short", f"{why} The last ones count as missing.", 1)
        return FeedRow(number, places, (cells + [""] * width)[:width])

    def _cuts(self, line: str) -> dict[str, list[str]]:
        """The line's cells under each separator, the likeliest first."""
        width = len(self.finder.header or self.finder.trained.header)
        cuts = {one: _cells(line, one, width) for one in self.given or (self.separator, *SEPARATORS, " ")}
        return dict(sorted(cuts.items(), key=lambda cut: len(cut[1]) == 1))

    def _set_aside(self, number: int, line: str) -> bool:
        """Take a line that is no row: a header, a title, a comment, units or a message."""
        finder, cuts = self.finder, self._cuts(line.removeprefix("# "))
        separator = max(cuts, key=lambda one: finder.count_names(cuts[one]))
        cells, is_comment = cuts[separator], line.startswith("#") and _words(_cells(line, separator)[:1])
        known = finder.header if finder.places and separator == self.separator else None
        if known and len(cells) > len(known) and any(map(_READING.match, cells[: -len(known)])):
            # A logger that restarts may write its header onto an unfinished row.
            first, *others = cells[-len(known) :]
            last = [next((name for name in known if first.endswith(name)), first), *others]
            cells = last if finder.count_names(_words(last)) > 1 else cells
        if self._is_header(cells, separator):
            self._header = _Header(cells, separator, True)
            if len(set(cells)) == len(cells) and not is_comment and separator != " ":
                finder.check_first(cells)
        elif is_comment or not self._is_data(cuts[self._header.separator] if self._header else [], line):
            self._no_row(number, line)
            is_shaped = len(set(_words(cells))) > 1 and not any(map(_PROSE.search, [line[0], *cells]))
            is_moot = finder.places and len(finder.channels) == 1 and not finder.count_names(cells)
            if is_shaped and not is_moot and not (self._header and self._header.is_sure):
                self._header = _Header(cells, separator, False)
        else:
            return False
        self._above = [*self._above[-3:], line] if self._header else []
        return True

    def _is_header(self, cells: list[str], separator: str) -> bool:
        finder, n_names = self.finder, self.finder.count_names(_words(cells))
        n_values = _count_values([cell for cell in cells if not finder.count_names([cell])])
        is_long = finder.places and separator == self.separator and len(cells) > len(finder.places.header)
        if n_names and is_long and any(map(_READING.match, cells)):
            return True  # one that was written onto an unfinished row
        # A title or a message may name a column too, but seldom most. In a sentence, every word is a cell.
        count = len(cells) if separator == " " != self.separator else min(len(cells), len(finder.known))
        if n_names > n_values and 2 * finder.count_names(cells) > count:
            return len(cells) > 1 or len(finder.header or finder.needed) == 1
        if finder.places or self._header or finder.config.header is False:
            return False
        # Names that are numbers look like a row. pandas writes 0, 1, 2 and so on where there are none.
        counts = len(cells) > 1 and " ".join(cells).split() == list(map(str, range(len(finder.channels))))
        is_given = finder.config.header and (len(cells) > 1 or len(finder.needed) == 1)
        return is_given or counts or (not _words(cells) and finder.count_names(cells) >= len(finder.channels))

    def _is_data(self, announced: list[str], line: str) -> bool:
        """Whether a line is a row of data. announced: its cells under a header that waits."""
        cells, places = _cells(line, self.separator), self.finder.places
        own = _cells(line, find_separator([line], self.finder.config.decimal))
        if any(map(_count_values, (cells, own, announced))) or not (_words(cells) or set(cells) <= {"", "-"}):
            return True
        # Without stamps, only its place shows that a row of bad cells is a row.
        if not places or places.time or self._header or len(cells) != len(places.header):
            return False
        words = _words([cells[position] for position in places.channels if position is not None])
        return len(set(words)) < max(len(places.channels), 2)

    def _places_for(self, number: int, line: str) -> CellPositions | None:
        """Follow the header that waits, if this row fits it. None where the row has to be skipped."""
        finder = self.finder
        if not self._header:
            return finder.places or self._assumed(number, line)
        names, separator, is_sure = self._header
        row = _cells(line, separator, len(names))
        above = [_cells(text, separator, len(names)) for text in self._above]
        with suppress(UserError):  # the names may be spread over several lines, or stand above their units
            found = find_layout(SOURCE, [*above, row], None, []).names
            if any(found) and found != row and not (is_sure and found in above):
                names = max(found, names, key=finder.count_names)
        fits = width_of(names) <= len(row) and width_of(row) <= len(names)
        if not is_sure and not (fits and separator in (self.separator, find_separator([line], None))):
            return finder.places or self._assumed(number, line)
        if fits or names == finder.trained.header:
            return finder.follow(number, names, separator, row)
        self._n_unfit += 1
        if self._n_unfit == MOST_BAD_ROWS:
            raise UserError(
                f"{SOURCE}, row {number}: the rows do not fit the header above them, {listed(names, 30)}. "
                "Write a header that names each column."
            )
        self.remarks.note(number, "width", f"{counted(len(row), 'cell')} instead of {len(names)}. Skipped.")
        return None

    def _assumed(self, number: int, line: str) -> CellPositions | None:
        """For a first row that has no header above it."""
        finder, cuts = self.finder, {} if self._objects.places else self._cuts(line)
        for separator, row in cuts.items():
            is_title = len(row) <= 2 and _words(row[:1])  # such as Serial,1234
            if not is_title and (header := finder.assumed_header(row)):
                why = f"there is no header, so the columns are taken to be {listed(header, 30)}."
                self.remarks.note(number, "header", why)
                return finder.follow(number, header, separator, row)
        if not finder.header and any(_count_values(row) == len(row) > 1 for row in cuts.values()):
            raise finder.no_header()
        self._no_row(number, line)
        return None

    def _no_row(self, number: int, line: str) -> None:
        if not self.remarks.has_read and number > HEAD_ROWS and not line.startswith("#"):
            raise self.finder.no_header()
        self.remarks.note(number, "words", f"{line[:40]!r} is no row of readings. Skipped.")
