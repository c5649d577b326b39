"""Lines that arrive a few at a time, read by the rules for files. A bad line spoils only itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.files.cells import tidy_text
from vi2d.data.files.feed_columns import ColumnFinder, Places
from vi2d.data.files.feed_lines import HOPELESS, LineReader, Row, Skipped, Typed
from vi2d.data.files.feed_numbers import ReadingsReader
from vi2d.data.files.feed_stamps import StampReader
from vi2d.data.files.stamp_samples import SOURCE
from vi2d.errors import UserError

__all__ = ["SOURCE", "Batch", "Feed"]

_QUIET = 1000  # lines without a fault, after which it is news again


@dataclass
class Batch:
    """values: (rows, channels). lines: each row's number in the input. entities: each row's machine."""

    values: np.ndarray
    times: pd.Index | None
    lines: np.ndarray
    entities: list[str] | None = None


class Feed:
    """columns: the model's. say: takes a remark. The rows are the same however the lines are grouped."""

    def __init__(
        self, columns: list[str], config: DataConfig, like: TrainingFile, say: Callable[[str], None]
    ) -> None:
        self.columns, self.say = columns, say
        self._finder = ColumnFinder(columns, config, like)
        self._lines = LineReader(self._finder, self._remark)
        self._readings, self._stamps = ReadingsReader(columns, config, like), StampReader(config, like, say)
        self._places: Places | None = None
        self._n_faults = 0
        self._said: dict[str, tuple[int, int]] = {}  # by kind of remark, its count and its latest line

    @property
    def header(self) -> list[str] | None:
        """The columns' names. If set beforehand, they serve where the input has none."""
        return self._lines.header

    @header.setter
    def header(self, names: list[str] | None) -> None:
        self._lines.header = names

    @property
    def last_tick(self) -> float | None:
        """The latest stamp known, which settles the day's place in a date and the day of a bare time."""
        return self._stamps.last_tick

    @last_tick.setter
    def last_tick(self, tick: float | None) -> None:
        self._stamps.last_tick = tick

    def snapshot(self) -> dict[str, Any]:
        """What a later feed needs to go on without a header, fit for JSON."""
        finder = self._finder
        return {
            "header": self.header,
            "separator": self._lines.separator,
            "names": {"channels": finder.channels, "time": finder.time, "entity": finder.entity},
            "last_tick": self.last_tick,
            "readings": self._readings.snapshot(),
            "stamps": self._stamps.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Call it before the first line. The header alone will do."""
        self.header = snapshot["header"]
        if "names" not in snapshot:
            return
        self._finder.restore(**snapshot["names"])
        self._lines.separator = snapshot["separator"]
        if snapshot["last_tick"] is not None:
            self.last_tick = snapshot["last_tick"]
        self._readings.restore(snapshot["readings"])
        if snapshot["stamps"]:
            self._stamps.restore(snapshot["stamps"])

    def read(self, lines: list[str]) -> Iterator[Batch]:
        """The rows that these lines complete, in their order. No batch is empty."""
        rows: list[Row] = []
        try:
            for found in self._lines.read(lines):
                if isinstance(found, Skipped):
                    self._skip(found)
                    continue
                if rows and found.places is not rows[0].places:
                    rows, earlier = [], rows
                    yield from self._batches(earlier)
                rows.append(found)
                if not self._lines.has_read:  # how the next line is taken depends on this one's fate
                    rows, earlier = [], rows
                    yield from self._batches(earlier)
        except UserError:
            yield from self._batches(rows)
            raise
        yield from self._batches(rows)

    def _batches(self, rows: list[Row]) -> Iterator[Batch]:
        if not rows:
            return
        if (places := rows[0].places) is not self._places:
            self._places = places
            self._readings.follow(places.separator)
            self._stamps.follow([places.header[position] for position in places.time])
        entities = [""] * len(rows)
        if places.entity is not None:
            rows, entities = self._named(rows, places.entity)
        if not rows or not places.time:
            yield from [self._batch(rows, None, entities)] if rows else []
            return
        cells = [[row.cells[position].strip() for position in places.time] for row in rows]
        runs: list[tuple[list[int], list[pd.Index]]] = []
        for run, times in self._stamps.read(cells, entities):
            if times is None:
                why = f"{' '.join(cells[run[0]])[:60]!r} is not a date or time. {self._stamps.doubt}"
                self._skip(Skipped(rows[run[0]].line, "stamp", why.strip()))
            elif runs and runs[-1][1][0].dtype == times.dtype:
                runs[-1][0].extend(run)
                runs[-1][1].append(times)
            else:
                runs.append((list(run), [times]))
        for kept, (first, *others) in runs:
            times = first.append(others) if others else first
            yield self._batch([rows[row] for row in kept], times, [entities[row] for row in kept])

    def _named(self, rows: list[Row], position: int) -> tuple[list[Row], list[str]]:
        """The rows that name their machine, and those names."""
        names = [tidy_text(row.cells[position]) for row in rows]
        for row, name in zip(rows, names, strict=True):
            if not name:
                why = f"has no {row.places.header[position]!r} to tell the machines apart."
                self._skip(Skipped(row.line, "entity", why))
        return [row for row, name in zip(rows, names, strict=True) if name], list(filter(None, names))

    def _batch(self, rows: list[Row], times: pd.Index | None, entities: list[str]) -> Batch:
        places, lines = rows[0].places, np.array([row.line for row in rows])
        cells = [["" if p is None else row.cells[p] for p in places.channels] for row in rows]
        is_typed = None if places.separator else np.array([[type(c) is Typed for c in row] for row in cells])
        values, is_unreadable, is_open = self._readings.read(cells, is_typed)
        for row, channel in np.argwhere(is_unreadable).tolist():
            name, line = self.columns[channel], rows[row].line
            if count := self._due(line, f"cell {name}", 1):
                why = "is not a number"
                if is_open[row, channel] and cells[row][channel][-1:].isdigit():
                    why = "may hold a decimal mark or a thousands mark, which data.decimal would settle"
                text = f"in {name!r}, {cells[row][channel][:40]!r} {why}. Such cells count as missing."
                self._say(line, text, count, 1)
        self._lines.has_read = True
        return Batch(values, times, lines, None if places.entity is None else entities)

    def _skip(self, skipped: Skipped) -> None:
        self._n_faults += skipped.is_data
        if not self._lines.has_read and self._n_faults == HOPELESS:
            raise UserError(
                f"{SOURCE}, row {skipped.line}: {skipped.why} None of the first {HOPELESS} rows could be "
                "read. Check the header and the data.* keys."
            )
        if count := self._due(skipped.line, skipped.kind, HOPELESS):
            self._say(skipped.line, f"{skipped.why} Skipped.", count, HOPELESS)

    def _remark(self, line: int, kind: str, text: str) -> None:
        first = HOPELESS if kind in ("header", "absent") else 1
        if count := self._due(line, kind, first):
            self._say(line, text, count, first)

    def _due(self, line: int, kind: str, first: int) -> int:
        """How often it has happened, if that is to be said: the first times, the 1,000th, the 10,000th..."""
        count, latest = self._said.get(kind, (0, line))
        count = 1 if line - latest > _QUIET else count + 1
        self._said[kind] = count, line
        return count if count <= first or (count >= 1000 and str(count).strip("0") == "1") else 0

    def _say(self, line: int, text: str, count: int, first: int) -> None:
        self.say(f"{SOURCE}, row {line}: {text}" + f" That makes {count:,} such rows." * (count > first))
