"""Where a feed's rows hold the model's columns: by its header, or else as in training."""

import re
from dataclasses import replace

import pyarrow as pa

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, kind_of, unique_names
from vi2d.data.config import DataConfig
from vi2d.data.containers import Spelling, TrainingFile
from vi2d.data.dates.samples import SOURCE
from vi2d.data.feed.rows import CellPositions, Remarks
from vi2d.data.layout.table_start import width_of
from vi2d.data.names import are_numbered, as_names, choose_columns, find_names, fold, listed, require_names
from vi2d.data.readers.like_training import with_roles
from vi2d.data.roles.assignment import find_roles
from vi2d.data.roles.pool import TIME
from vi2d.errors import UserError


class ColumnFinder:
    """Finds the model's columns in a feed's header.

    channels, time, entity: what the feed calls them. A model that has no names learns a header's.
    header: the latest of delimited rows. places: where that has the columns.
    """

    def __init__(self, columns: list[str], config: DataConfig, like: TrainingFile, remarks: Remarks) -> None:
        self.config, self.like, self.trained = config, like, like.findings.spelling or Spelling()
        self.remarks, self.entity = remarks, config.entity_column or like.keys.entity_column
        self.header: list[str] | None = None
        self.places: CellPositions | None = None
        time = self.trained.time or like.findings.time_parts or like.findings.time or like.keys.time
        self.call(columns, as_names(config.time or time, self.trained.header))

    def call(self, channels: list[str], time: list[str]) -> None:
        self.channels, self.time = channels, time
        self.needed = [*time, *filter(None, [self.entity]), *channels]
        self.known = {fold(name) for name in self.needed if not are_numbered([name])}

    def count_names(self, cells: list[str]) -> int:
        return len(self.known.intersection(map(fold, cells)))

    def no_header(self, cause: str = "") -> UserError:
        return UserError(
            f"A header has to name the columns {listed(self.channels)}. {cause}For a growing file, use "
            "`tail -n +1 -f FILE`."
        )

    def check_first(self, header: list[str]) -> None:
        """Only a later header may lack a channel."""
        if not (self.header or self.remarks.has_read or are_numbered(self.channels)):
            choose_columns(self.channels, unique_names(header), [])

    def assumed_header(self, row: list[str]) -> list[str] | None:
        """An earlier feed's, or all of training's columns, or those of them that the model reads."""
        dates, trained = [p for p, cell in enumerate(row) if kind_of(cell) == "date"], self.trained.header
        time = [self.like.findings.time or "time"] if 0 in dates or self.like.findings.time else []
        options = [
            trained,
            [name for name in trained if name in self.needed],
            time + self.needed[len(self.time) :],
        ]
        for header in [self.header] if self.header else options:
            if len(header) in (len(row), width_of(row)) and not any(
                header[p] in self.channels for p in dates
            ):
                return header
        return None

    def find(self, header: list[str], separator: str, row: list[str]) -> CellPositions:
        names = called = unique_names(header)
        if are_numbered(self.channels + self.trained.header) and len(names) == len(self.trained.header):
            called = self.trained.header
        if self.config.entities and self.entity and find_names([self.entity], called) == [None]:
            self.entity = None  # it is the feed of the one machine that was named
        entity = require_names("data.entity_column", [self.entity], called)[0] if self.entity else None
        found, channels = find_names(self.time, called), find_names(self.channels, called)
        time = [p for p in found if p is not None and p not in find_names(self.config.ignore or [], names)]
        by_position = None in channels and are_numbered(self.channels)
        is_as_trained = called == self.trained.header or (self.time and (self.trained.header or found[1:]))
        if None in found or by_position or not is_as_trained:
            time, others = self._by_content(names, separator, row, entity)
            if by_position:
                channels = [others[p] for p in choose_columns(self.channels, [names[p] for p in others], [])]
        return CellPositions(names, separator, time, entity, channels)

    def _by_content(
        self, names: list[str], separator: str, row: list[str], entity: int | None
    ) -> tuple[list[int], list[int]]:
        """The time and the readings, as the file reader finds them in one row."""
        row = (row + [""] * len(names))[: len(names)]
        sheet = Sheet(SOURCE, names, [pa.chunked_array([[cell]]) for cell in row], range(1), separator)
        require_names("data.time column", as_names(self.config.time, names), names)
        keys = with_roles(sheet, replace(self.config, entity_column=self.entity), self.like, [])
        numbers = NumberReader(sheet, self.config.decimal or "point", self.like, [])
        roles = find_roles(sheet, numbers, keys, self.channels, False, False, [])
        # One bad stamp must not hide its column.
        taken = {*roles.channels, *find_names(keys.ignore or [], names), entity}
        named = [p for p, name in enumerate(names) if re.fullmatch(f"{TIME}|column1", fold(name))]
        spoiled = [p for p in named if p not in taken and kind_of(row[p]) != "number"]
        return roles.time or spoiled[:1], roles.channels

    def lacks_time(self, places: CellPositions) -> bool:
        """Whether training's stamps are gone, and no key says so."""
        return not places.time and None in find_names(self.time, self.config.ignore or [])

    def follow(self, line: int, header: list[str], separator: str, row: list[str]) -> CellPositions:
        """Take the header for this row and those after it."""
        old, note = self.places, self.remarks.note
        if old and (unique_names(header), separator) == (old.header, old.separator):
            return old
        is_foreign = 2 * self.count_names(header) < min(len(self.known), width_of(header))
        is_foreign |= set(find_names(self.channels, unique_names(header))) == {None}
        if is_foreign and not are_numbered(self.channels):
            raise self.no_header(f"{SOURCE} has {listed(header)} above row {line}. ")
        self.check_first(header)
        places = self.find(header, separator, row)
        names, pairs = places.header, list(zip(self.channels, places.channels, strict=True))
        if old and old.time and not places.time and self.remarks.has_read:
            raise UserError(
                f"{SOURCE}, above row {line}: the new header has no time column. Put {listed(self.time)} "
                "back, or start the watch anew."
            )
        if self.lacks_time(places):
            note(line, "time", "there is no time column, so the rows are taken as evenly spaced.", 1)
        if old and names != old.header:
            note(line, "header", f"the columns are now {listed(names, 30)}.")
        if absent := [name for name, position in pairs if position is None]:
            note(line, "absent", f"there is no column for {listed(absent)}, which counts as missing.")
        self.header, self.places = names, places
        channels = [name if position is None else names[position] for name, position in pairs]
        self.call(channels, [names[position] for position in places.time] or self.time)
        return places
