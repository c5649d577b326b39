"""A feed's lines as rows of cells: delimited text under its latest header, or a JSON object a line."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from vi2d.data.files.cells import kind_of, unique_names
from vi2d.data.files.delimited import SEPARATORS, STATED_SEPARATOR, find_separator
from vi2d.data.files.feed_columns import ColumnFinder, Places, cells_of, count_values, fits
from vi2d.data.files.layout import HEAD_ROWS, width_of
from vi2d.data.files.stamp_samples import SOURCE
from vi2d.data.names import are_numbered, choose_columns, counted, find_names, fold, listed
from vi2d.errors import UserError

HOPELESS = 10  # where so many rows fail before one is read, the fault lies in the header or the keys
_LONGEST_QUOTE = 20  # lines
_READING = re.compile(r" ?\W{0,2}\d[\d\W]*")
_SURROGATE = re.compile("[\ud800-\udfff]")


class Typed(str):
    """A number in JSON, as it is spelled there."""


class Row(NamedTuple):
    line: int
    places: Places
    cells: list[str]


class Skipped(NamedTuple):
    """kind: what the remarks of which there may be many have in common. is_data: whether it was no title."""

    line: int
    kind: str
    why: str
    is_data: bool = True


_JSON = json.JSONDecoder(parse_float=Typed, parse_int=Typed, parse_constant=Typed, strict=False)


def _as_cell(value: Any) -> str:
    if isinstance(value, Typed):
        return value
    return _SURROGATE.sub("?", "" if value is None else str(value))


def _trimmed(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in cells_of(line, separator)]


def _no_row(number: int, line: str) -> Skipped:
    return Skipped(number, "words", f"{line[:40]!r} is no row of readings.", is_data=False)


def _no_stamp(number: int, line: str) -> Skipped:
    return Skipped(number, "stamp", f"{line[:40]!r} has no stamp, or no readings.")


class LineReader:
    """header: that of the delimited rows. If set beforehand, it serves where the input has none.

    remark: takes a line's number, the remark's kind and its text. has_read: whether a row has counted.
    """

    def __init__(self, finder: ColumnFinder, remark: Callable[[int, str, str], None]) -> None:
        self.finder, self.config, self.remark = finder, finder.config, remark
        self.header: list[str] | None = None
        self.separator, self.has_read = finder.trained.separator, False
        self._places: Places | None = None
        self._objects: Places | None = None
        self._keys: dict[tuple[str, ...], list[int | None]] = {}
        self._n_lines = self._n_unfit = 0
        self._quoted: list[str] = []  # the lines of a row whose quote is still open
        self._above: list[str] = []  # the lines since the last row, which may hold a header
        self._announced: tuple[list[str], str] | None = None  # one that they surely hold, and its separator
        self._fillers: set[str] = set()  # what stood around the header, and may come again

    def read(self, lines: list[str]) -> Iterator[Row | Skipped]:
        for line in lines:
            self._n_lines += 1
            # A logger that restarts may begin in the middle of its last line.
            for part in line.split("\ufeff"):
                if self._quoted or part.count('"') % 2:
                    yield from self._joined(part)
                elif part.strip():
                    yield from self._line(self._n_lines, part)

    def _joined(self, line: str) -> Iterator[Row | Skipped]:
        """A quoted cell may hold line breaks. As in a file, it may not hold a whole row."""
        separator = self._places.separator if self._places else None
        width = len(self._places.header if self._places else self.finder.channels)
        is_object = line.lstrip().startswith('{"')
        if self._quoted and (
            is_object
            or len(self._quoted) == _LONGEST_QUOTE
            or (line.count('"') % 2 == 0 and len(cells_of(line, separator or self._separator(line))) >= width)
        ):
            yield from self._unclosed()
        text = "\n".join([*self._quoted, line])
        starts = re.escape(separator) if separator else re.escape(SEPARATORS + self.separator)
        closed = rf'(^|[{starts}]) *"(?:[^"]|"")*+"'
        if not is_object and re.search(rf'(^|[{starts}]) *"', re.sub(closed, r"\1q", text)):
            self._quoted.append(line)
        elif text.strip():
            first, self._quoted = self._n_lines - len(self._quoted), []
            yield from self._line(first, text)

    def _unclosed(self) -> Iterator[Row | Skipped]:
        first, others, self._quoted = self._n_lines - len(self._quoted), self._quoted[1:], []
        yield Skipped(first, "quote", "a quote is never closed.", is_data=False)
        for number, line in enumerate(others, first + 1):
            yield from self._line(number, line) if line.strip() else ()

    def _line(self, number: int, line: str) -> Iterator[Row | Skipped]:
        if line.lstrip().startswith("{") and (found := self._object(number, line)):
            yield found
            return
        if (places := self._places) and not self._above and line[0] != "#":
            cells = cells_of(line, places.separator)
            if len(cells) == len(places.header):
                for position in places.channels:  # by far the commonest: a reading shows that it is a row
                    if position is not None and _READING.fullmatch(cell := cells[position]):
                        if cell not in self.finder.known:
                            yield Row(number, places, cells)
                            return
                        break
        if found := self._unusual(number, line):
            yield found

    def _separator(self, line: str) -> str:
        """That of the header, unless it has served for rows before and does not cut this line."""
        if self._announced:
            return self._announced[1]
        is_cut = self.separator and (len(self.header or []) == 1 or len(cells_of(line, self.separator)) > 1)
        return self.separator if is_cut else find_separator([line], self.config.decimal)

    def _unusual(self, number: int, line: str) -> Row | Skipped | None:
        if stated := re.fullmatch(STATED_SEPARATOR, line):
            self.separator = stated[1]
            return None
        own = self._separator(line)
        options = {one: _trimmed(line, one) for one in (self.separator or own, own, *SEPARATORS, " ")}
        is_long = self._places and len(options[own]) > len(self._places.header)
        if is_long and (header := self.finder.glued(options[own])):
            return self._unusual(number, own.join(header))
        counts = {one: self.finder.count_names(cells) for one, cells in options.items()}
        best = max(counts, key=counts.__getitem__) if any(counts.values()) else own
        if self._is_header(options[best]):
            is_sure = self._announce(line, options[best], best)
            is_message = not is_sure and 2 * counts[best] < len(options[best])
            return _no_row(number, line) if is_message else None
        if not any(cells := options[own]):
            return None
        if self._is_data(cells):
            is_settled = self._places and not self._above and own == self._places.separator
            return (not is_settled and self._settle(number, line, cells, own)) or self._row(number, line)
        self._above = [*self._above[-HEAD_ROWS:], line]
        if not self.has_read and number > HEAD_ROWS and not line.startswith("#"):
            raise self._no_header()
        return None if line in self._fillers else _no_row(number, line)

    def _is_header(self, cells: list[str]) -> bool:
        is_first = not self.has_read and not self._announced
        if is_first and self.config.header is not None:
            return self.config.header and (len(cells) > 1 or len(self.finder.channels) == 1)
        named = [cell for cell in cells if fold(cell.removeprefix("# ")) in self.finder.known]
        if count_values(named) < len(named):
            return len(named) > count_values(cells) - count_values(named)
        # Names that are numbers look like a row. pandas writes 0, 1, 2 and so on where there are none.
        count = len(self.finder.channels)
        counts = len(cells) > 1 and " ".join(cells).split() == list(map(str, range(count)))
        return is_first and (counts or len(set(named)) >= count)

    def _announce(self, line: str, cells: list[str], separator: str) -> bool:
        """Whether it is surely a header. A title or a message may name a column too, but seldom most."""
        self._above.append(line)
        n_names, wanted = self.finder.count_names(cells), self.finder.channels
        is_sure = 2 * n_names > len(self.finder.known) or (self.config.header and not self.has_read)
        # In a sentence every word is a cell. It takes the next row to show that spaces now separate them.
        if (separator == " " != self.separator and n_names < len(cells)) or not (is_sure or not n_names):
            return False
        self._announced = cells, separator
        is_one_row = len(set(cells)) == len(cells) and not line.startswith("#")
        if n_names and is_one_row and not (self.header or self.has_read or are_numbered(wanted)):
            choose_columns(wanted, unique_names(cells), [])
        return True

    def _is_data(self, cells: list[str]) -> bool:
        """As opposed to a title, a comment or a row of units."""
        places, values = self._places, count_values(cells)
        words = [cell for cell in cells if kind_of(cell) == "text" and not count_values([cell])]
        is_free_text = places and 0 not in places.time + places.channels
        if cells[0].startswith("#") and cells[0] in words and not is_free_text:
            return False
        if not values and not words:
            return not self._announced or len(cells) == 1 or bool(set(cells) - {"", "-"})
        if not values:  # without stamps, only its place shows that a row of bad cells is a row
            if not places or places.time or self._above or len(cells) != len(places.header):
                return False
            own = [cells[position] for position in places.channels if position is not None]
            return len(set(own) & set(words)) < max(len(own), 2)
        if self._announced:  # a unit may be 1
            return not words or set(cells) - {"", "-", "1"} != set(words)
        if places:
            return len(cells) > 1 or len(places.header) == 1
        return len(cells) > 2 or cells[0] not in words  # unlike Serial,1234

    def _settle(self, number: int, line: str, row: list[str], separator: str) -> Skipped | None:
        """Find the columns of this row and those after it, or say why it has to be skipped."""
        finder, old = self.finder, self._places
        header = self._header_above(number, row, separator)
        if header and not fits(header, row) and finder.count_names(header) < width_of(header):
            self._n_unfit += 1
            if self._n_unfit == HOPELESS:
                raise UserError(
                    f"{SOURCE}, row {number}: the rows do not fit the header above them, "
                    f"{listed(header, 30)}. Write a header that names each column."
                )
            return Skipped(number, "width", f"{counted(len(row), 'cell')} instead of {len(header)}.", False)
        if header is None and old and separator == old.separator:
            self._above, self.separator = [], separator
            return None
        if is_assumed := header is None:
            header, separator, row = self._assumed(line, row)
        if not header:
            return _no_row(number, line)
        places = old
        if not old or (unique_names(header), separator) != (old.header, old.separator):
            places = finder.places(header, separator, row, is_whole=not (self.header or self.has_read))
        if places is None:
            return _no_stamp(number, line)
        if is_assumed and not old:
            names = listed(places.header, 30)
            self.remark(number, "header", f"there is no header, so the columns are taken to be {names}.")
        if places is not old:
            self._adopt(number, places, old)
        self._places, self.header, self.separator = places, places.header, separator
        self._fillers = self._fillers if is_assumed else set(self._above)
        self._above, self._announced, self._n_unfit = [], None, 0
        return None

    def _header_above(self, number: int, row: list[str], separator: str) -> list[str] | None:
        """None where the lines since the last row are titles or messages."""
        finder, old = self.finder, self._places
        above = [_trimmed(text, separator) for text in self._above]
        if (header := finder.header_among(above, row)) is None or self._announced:
            return header
        if are_numbered(finder.channels):  # any names will do, since the columns count by their places
            return header if fits(header, row) and self.config.header is not False else None
        n_names, has_time = (
            finder.count_names(header),
            finder.time and None not in find_names(finder.time, header),
        )
        is_news = not old or has_time or len(row) != len(old.header) or 2 * n_names > len(finder.known)
        if n_names and is_news and fits(header, row) and len(header) > 1:
            return header
        for text, cells in zip(self._above, above, strict=True):
            names = [cell for cell in cells if cell]
            is_prose = text.startswith("#") or any(": " in name or name.count(" ") > 3 for name in names)
            is_header = 1 < len(names) == len(set(names)) and len(cells) == len(row) and not is_prose
            is_header = is_header and not count_values(names)
            if is_header and text not in self._fillers and len(finder.channels) > 1:
                raise self._no_header(f"{SOURCE} has {text[:60]!r} above row {number}. ")
        return None

    def _assumed(self, line: str, row: list[str]) -> tuple[list[str], str, list[str]]:
        """The header for a row that has none, with the separator and the cells. No header for a title."""
        options = [self.separator, find_separator([line], self.config.decimal), *SEPARATORS, " "]
        for separator in filter(None, options):
            cells = cells_of(line, separator)
            for header in [self.header] if self.header else self.finder.assumed_headers(cells):
                is_apart = len(cells) > 1 or kind_of(cells[0].strip()) != "text" or count_values(cells)
                if len(header) in (len(cells), width_of(cells)) and is_apart and not self._objects:
                    return header, separator, cells
        self._n_unfit += count_values(row[:1])
        is_surely_data = count_values(row) == len(row) > 1 and self.header is None
        if not self.has_read and (is_surely_data or self._n_unfit == HOPELESS or self._n_lines > HEAD_ROWS):
            raise self._no_header()
        return [], self.separator, row

    def _no_header(self, cause: str = "") -> UserError:
        return UserError(
            f"A header has to name the columns {listed(self.finder.channels)}. {cause}For a growing file, "
            "use `tail -n +1 -f FILE`."
        )

    def _adopt(self, number: int, places: Places, old: Places | None) -> None:
        if set(places.channels) == {None}:
            raise self._no_header(f"{SOURCE} has {listed(places.header)} above row {number}. ")
        if old and old.time and not places.time and self.has_read:
            raise UserError(
                f"{SOURCE}, above row {number}: the new header has no time column. Put "
                f"{listed([old.header[p] for p in old.time])} back, or start the watch anew."
            )
        if self.finder.lacks_time(places):
            self.remark(number, "time", "there is no time column, so the rows are taken as evenly spaced.")
        if old and places.header != old.header:
            self.remark(number, "header", f"the columns are now {listed(places.header, 30)}.")
        if absent := [
            name for name, p in zip(self.finder.channels, places.channels, strict=True) if p is None
        ]:
            self.remark(
                number, "absent", f"there is no column for {listed(absent)}, which counts as missing."
            )
        self.finder.adopt(places)

    def _row(self, number: int, line: str) -> Row | Skipped:
        assert self._places is not None
        cells, width = cells_of(line, self._places.separator), len(self._places.header)
        text = f"{counted(len(cells), 'cell')} instead of {width}."
        if "".join(cells[width:]).strip() or len(cells) == 1 < width:
            return Skipped(number, "width", text)
        if len(cells) < width and not are_numbered(self._places.header[len(cells) :] or ["named"]):
            self.remark(number, "short", f"{text} The last ones count as missing.")
        return Row(number, self._places, (cells + [""] * width)[:width])

    def _no_readings(self, number: int) -> Skipped:
        return Skipped(number, "keys", f"names none of {listed(self.finder.channels)}.", self._places is None)

    def _first_object(
        self, number: int, line: str, keys: tuple[str, ...], cells: list[str]
    ) -> Skipped | None:
        """Its keys serve as the header of all objects, with those of the channels that it lacks."""
        finder, names = self.finder, unique_names(list(map(_as_cell, keys)))
        found = zip(finder.channels, find_names(finder.channels, names), strict=True)
        absent = [] if are_numbered(finder.channels) else [name for name, place in found if place is None]
        if not keys or absent == finder.channels:
            return self._no_readings(number)
        if finder.entity and find_names([finder.entity], names) == [None]:
            return Skipped(number, "entity", f"has no {finder.entity!r} to tell the machines apart.")
        if (places := finder.places(names + absent, "", cells, is_whole=True)) is None:
            return _no_stamp(number, line)
        if finder.lacks_time(places):  # unlike a header, one object does not speak for the others
            why = f"has no {listed(finder.time)}. To do without stamps, list that in data.ignore."
            return Skipped(number, "stamp", why)
        self._adopt(number, places, None)
        self._objects = places
        return None

    def _object(self, number: int, line: str) -> Row | Skipped | None:
        """None for a delimited row that starts with a brace."""
        try:
            content = _JSON.decode(line.strip().removesuffix(","))
        except (ValueError, RecursionError):
            is_meant = self._objects or line.lstrip("{ \t").startswith('"')
            return Skipped(number, "json", f"{line[:40]!r} is not JSON.") if is_meant else None
        keys, cells = tuple(content), list(map(_as_cell, content.values()))
        if self._objects is None and (skipped := self._first_object(number, line, keys, cells)):
            return skipped
        assert self._objects is not None
        if (positions := self._keys.get(keys)) is None:
            self._keys = {} if len(self._keys) > 1000 else self._keys
            try:
                positions = find_names(self._objects.header, unique_names(list(map(_as_cell, keys))))
            except UserError as error:
                return Skipped(number, "keys", str(error))
            self._keys[keys] = positions
        if None not in positions:
            return Row(number, self._objects, [cells[p] for p in positions if p is not None])
        absent = [
            self._objects.header[p] for p in self._objects.channels if p is not None and positions[p] is None
        ]
        n_roles = sum(
            p is not None and positions[p] is not None for p in (*self._objects.time, self._objects.entity)
        )
        if len(absent) == len(self._objects.channels) and len(keys) > n_roles:
            return self._no_readings(number)  # a message among the readings
        for name in absent:
            self.remark(number, f"key {name}", f"has no {name!r}, which counts as missing.")
        return Row(number, self._objects, ["" if p is None else cells[p] for p in positions])
