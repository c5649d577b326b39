"""Where a feed's rows hold the model's columns: by its header, or else as in training."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import pyarrow as pa

from vi2d.data.config import DataConfig
from vi2d.data.containers import Spelling, TrainingFile
from vi2d.data.files.cells import Sheet, kind_of, unique_names
from vi2d.data.files.delimited import SPACES
from vi2d.data.files.finder import TIME
from vi2d.data.files.later import with_roles
from vi2d.data.files.layout import find_layout, width_of
from vi2d.data.files.numbers import NumberReader
from vi2d.data.files.roles import find_roles
from vi2d.data.files.stamp_samples import SOURCE
from vi2d.data.names import are_numbered, as_names, choose_columns, find_names, fold, listed, require_names
from vi2d.errors import UserError

_WITH_UNIT = re.compile(r"[-+]?[\d.,]*\d ?[^\d\s/][^\d\s]{0,7}")


def cells_of(line: str, separator: str) -> list[str]:
    """As in a file, where a space stands for any white space."""
    if separator == " ":
        line, separator = re.sub(SPACES, "\t", line), "\t"
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def count_values(cells: list[str]) -> int:
    """The dates and the numbers, which may have units."""
    return sum(kind_of(cell) in ("number", "date") or bool(_WITH_UNIT.fullmatch(cell)) for cell in cells)


@dataclass(frozen=True)
class Places:
    """Positions among a row's cells. channels: one for each of the model's, None where it is absent."""

    header: list[str]
    separator: str
    time: list[int]
    entity: int | None
    channels: list[int | None]


class ColumnFinder:
    """channels, time, entity: what the feed calls them. A model that has no names learns a header's.

    known: those names folded, which show a line to be a header.
    """

    def __init__(self, columns: list[str], config: DataConfig, like: TrainingFile) -> None:
        self.config, self.like, self.trained = config, like, like.findings.spelling or Spelling()
        findings = like.findings
        found = self.trained.time or findings.time_parts or findings.time or like.keys.time
        time = as_names(config.time or found, self.trained.header)
        self._call(list(columns), time, config.entity_column or like.keys.entity_column)

    def _call(self, channels: list[str], time: list[str], entity: str | None) -> None:
        self.channels, self.time, self.entity = channels, time, entity
        self.known = {fold(name) for name in (*channels, *time, entity) if name and not are_numbered([name])}

    def restore(self, channels: list[str], time: list[str], entity: str | None) -> None:
        """Keys that are given now go before the names of an earlier feed."""
        self._call(channels, self.time if self.config.time else time, self.config.entity_column or entity)

    def count_names(self, cells: list[str]) -> int:
        return len(self.known & {fold(cell.removeprefix("# ")) for cell in cells})

    def glued(self, cells: list[str]) -> list[str] | None:
        """The header that a logger wrote onto a row which it had left unfinished."""
        last = max((place for place, cell in enumerate(cells) if count_values([cell])), default=None)
        if last is None:
            return None
        # The first name is stuck to a number, which may then pass for one with a unit.
        first, *rest = [re.sub(r"^[\d\W]+", "", cell) for cell in cells[last : last + 2]] + cells[last + 2 :]
        header = [first, *rest] if self.count_names([first]) else rest
        return header if 2 * self.count_names(header) > len(self.known) else None

    def header_among(self, above: list[list[str]], row: list[str]) -> list[str] | None:
        """The names that the lines above a row give its columns: those that the model knows most of."""
        headers = [[cells[0].removeprefix("# "), *cells[1:]] for cells in reversed(above)]
        with suppress(UserError):
            layout = find_layout(SOURCE, [*above, row], None, [])
            headers = [layout.names, layout.plain_names, *headers] if any(layout.names) else headers
        return max(headers, key=lambda names: (self.count_names(names), fits(names, row)), default=None)

    def assumed_headers(self, row: list[str]) -> list[list[str]]:
        """For a feed without one: all of training's columns, or those of them that the model reads."""
        needed = [*self.time, *([self.entity] if self.entity else []), *self.channels]
        found = find_names(list(dict.fromkeys(needed)), self.trained.header)
        if None not in found:
            needed = [name for position, name in enumerate(self.trained.header) if position in found]
        untimed = [name for name in needed if find_names([name], self.time) == [None]]
        dates = [position for position, cell in enumerate(row) if kind_of(cell.strip()) == "date"]
        dated = [self.time[0] if len(self.time) == 1 else "time", *untimed]
        if dates == [0] and needed[0] in untimed:  # Parquet, for one, keeps an index as its last column
            return [dated, self.trained.header]
        return [
            self.trained.header,
            needed,
            *([dated] if 0 in dates else [untimed] * (not self.like.findings.time)),
        ]

    def places(self, header: list[str], separator: str, row: list[str], *, is_whole: bool) -> Places | None:
        """None where it takes a better row to tell. is_whole: whether every channel has to be there."""
        names, wanted = unique_names(header), self.channels
        called = names
        if (
            are_numbered(wanted)
            and are_numbered(self.trained.header)
            and len(names) == len(self.trained.header)
        ):
            called = self.trained.header
        entity = None
        if self.entity and (entity := find_names([self.entity], called)[0]) is None:
            raise UserError(
                f"{SOURCE} has no column {self.entity!r} to tell the machines apart. Add it, or name it with "
                f"data.entity_column. It has {listed(names, 30)}."
            )
        time = self._known_time(called)
        channels = find_names(wanted, called)
        if time is None or (are_numbered(wanted) and called is names and not are_numbered(names)):
            cells = [pa.chunked_array([[cell]]) for cell in (row + [""] * len(names))[: len(names)]]
            if (found := self._by_content(Sheet(SOURCE, names, cells, range(1), separator), entity)) is None:
                return None
            time, others = found
            if are_numbered(wanted) or (are_numbered(names) and None in channels):
                channels = [others[place] for place in choose_columns(wanted, [names[p] for p in others], [])]
        elif are_numbered(wanted) and None in channels:
            channels = list(choose_columns(wanted, names, []))
        if is_whole and None in channels and set(channels) != {None}:
            choose_columns(wanted, names, [])
        return Places(names, separator, time, entity, channels)

    def lacks_time(self, places: Places) -> bool:
        """Whether training's stamps are gone, and no key says so."""
        return not places.time and None in find_names(self.time, self.config.ignore or [])

    def adopt(self, places: Places) -> None:
        """From now on, a header is known by these names."""
        names, channels = places.header, self.channels
        if are_numbered(channels):
            channels = [
                old if p is None else names[p] for old, p in zip(channels, places.channels, strict=True)
            ]
        time = [names[position] for position in places.time] or self.time
        self._call(channels, time, None if places.entity is None else names[places.entity])

    def _known_time(self, names: list[str]) -> list[int] | None:
        """None where the names alone do not tell."""
        found = find_names(self.time, names)
        ignored = find_names(self.config.ignore or [], names)
        if self.time and None not in found and (self.trained.header or len(found) > 1):
            return [] if set(found) & set(ignored) else require_names("data.time column", self.time, names)
        return [] if names == self.trained.header and not self.time else None

    def _by_content(self, sheet: Sheet, entity: int | None) -> tuple[list[int], list[int]] | None:
        """The time and the readings, as the file reader finds them in one row."""
        keys = replace(self.config, entity_column=None if entity is None else sheet.names[entity])
        keys = with_roles(sheet, keys, self.like, [])
        numbers = NumberReader(sheet, self.config.decimal or "point", self.like, [])
        for name in as_names(self.config.time, sheet.names):
            require_names("data.time column", [name], sheet.names)
        try:
            roles = find_roles(sheet, numbers, keys, self.channels, False, False, [])
        except UserError:
            return None
        ignored = find_names(keys.ignore or [], sheet.names)
        for position, name in enumerate(sheet.names if not roles.time else []):
            may_be_time = re.fullmatch(TIME, fold(name)) or (not position and are_numbered([name]))
            is_free = position not in (*roles.channels, *ignored, entity)
            if may_be_time and is_free and kind_of(sheet.columns[position][0].as_py().strip()) != "number":
                return None
        return roles.time, roles.channels


def fits(header: list[str], row: list[str]) -> bool:
    """Whether they have as many cells, but for a separator at the end."""
    return width_of(header) <= len(row) and width_of([cell.strip() for cell in row]) <= len(header)
