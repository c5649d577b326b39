"""Lines that arrive a few at a time, read by the rules for files. A bad line spoils only itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.dates.samples import SOURCE
from vi2d.data.feed.columns import ColumnFinder
from vi2d.data.feed.lines import LineReader
from vi2d.data.feed.numbers import ReadingsReader
from vi2d.data.feed.rows import CellPositions, FeedRow, Remarks
from vi2d.data.feed.stamps import StampReader
from vi2d.errors import UserError

__all__ = ["SOURCE", "Feed", "FeedBatch"]


@dataclass
class FeedBatch:
    """The rows that were read from some lines of a feed.

    values: (rows, channels). lines: each row's number in the input. entities: each row's machine.
    """

    values: np.ndarray
    times: pd.Index | None
    lines: np.ndarray
    entities: list[str] | None = None

    def at(self, rows: np.ndarray) -> "FeedBatch":
        times, entities = self.times, self.entities and [self.entities[row] for row in rows]
        return FeedBatch(
            self.values[rows], None if times is None else times[rows], self.lines[rows], entities
        )


class Feed:
    """Reads the lines of a live feed as rows of the model's columns.

    columns: the model's. say: takes a remark. The rows are the same however the lines are grouped.
    header: the columns' names. If set beforehand, they serve where the input has none.
    last_tick: the latest stamp known, which settles the day's place in a date and the day of a bare time.
    """

    def __init__(
        self, columns: list[str], config: DataConfig, like: TrainingFile, say: Callable[[str], None]
    ) -> None:
        self.header: list[str] | None = None
        self.last_tick: float | None = None
        self._remarks, self._places = Remarks(say), CellPositions([], "", [], None, [])
        self._finder = ColumnFinder(columns, config, like, self._remarks)
        self._lines = LineReader(self._finder, self._remarks)
        self._readings = ReadingsReader(columns, config, like, self._remarks)
        self._stamps = StampReader(config, like, self._remarks)

    def snapshot(self) -> dict[str, Any]:
        """What a later feed needs to go on without a header, fit for JSON."""
        names = {"header": self.header, "separator": self._lines.separator, "channels": self._finder.channels}
        stamps = {"last_tick": self.last_tick, "day_first": self._stamps.day_first}
        return names | stamps | {"readings": self._readings.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Call it before the first line. The header alone will do."""
        self.header = snapshot["header"]
        self.last_tick = self.last_tick if snapshot.get("last_tick") is None else snapshot["last_tick"]
        if "channels" in snapshot:
            self._finder.call(snapshot["channels"], self._finder.time)
            self._lines.separator = self._lines.given or snapshot["separator"]
            self._stamps.orders.append(snapshot["day_first"])
            self._readings.restore(snapshot["readings"])

    def read(self, lines: list[str]) -> Iterator[FeedBatch]:
        """The rows that these lines complete, in their order. No batch is empty."""
        self._finder.header, rows = self.header, list[FeedRow]()
        try:
            for line in lines:
                rows += self._lines.read(line)
                self.header = self._finder.header
                if not self._remarks.has_read:  # how the next line is taken depends on this one's fate
                    first, rows = rows, []
                    yield from self._batches(first)
        except UserError:
            yield from self._batches(rows)
            raise
        yield from self._batches(rows)

    def _batches(self, rows: list[FeedRow]) -> Iterator[FeedBatch]:
        for places, group in groupby(rows, lambda row: row.places):
            if places is not self._places:
                self._places = places
                self._stamps.follow([places.header[position] for position in places.time])
            self._stamps.last_tick = self.last_tick
            for run, times in self._stamps.read(list(group)) if places.time else [(list(group), None)]:
                self._remarks.has_read, self.last_tick = True, self._stamps.last_tick
                entities = None if places.entity is None else [row.entity for row in run]
                yield FeedBatch(
                    self._readings.read(run), times, np.array([row.line for row in run]), entities
                )
