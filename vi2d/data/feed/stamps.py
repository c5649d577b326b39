"""The stamps of a feed's rows. Each follows from its own row and those before, never from those after."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import Spelling, TrainingFile
from vi2d.data.dates.from_text import in_zone
from vi2d.data.dates.samples import DAY, StampExamples, style_of
from vi2d.data.feed.rows import FeedRow, Remarks
from vi2d.data.timeline import ticks_of

_ENOUGH = 3  # so many stamps show a spelling, and so many in a row that do not fit it show a new one


class StampReader:
    def __init__(self, config: DataConfig, like: TrainingFile, remarks: Remarks) -> None:
        self.remarks, self.trained = remarks, like.findings.spelling or Spelling()
        self.orders = [config.day_first, like.keys.day_first]
        if zone := config.timezone or like.keys.timezone:
            in_zone(pd.DatetimeIndex([0], tz="UTC"), zone, np.zeros(1))  # refuses one that is unknown
        self.zone, self._offset = zone, None
        self.last_tick: float | None = None
        self._names: list[str] = []
        self._ways: list[StampExamples] = []  # two for as long as either the day or the month may come first
        self._n_odd, self._is_dated, self._doubt = 0, False, ""
        self._passed: dict[str, int] = {}  # by machine, how far it has come in an hour that the clocks repeat

    @property
    def day_first(self) -> bool | None:
        """What the stamps so far have shown, if their spelling leaves it open."""
        ways = self._ways
        return ways[0].day_first if len(ways) == 1 and style_of(ways[0].rows[0]) in ("-", "/") else None

    def follow(self, names: list[str]) -> None:
        """Take the time columns of a new header, below which the stamps may be spelled anew at once."""
        self._names, self._n_odd = names, _ENOUGH
        self._ways = [way for way in self._ways if way.names == names]

    def read(self, rows: list[FeedRow]) -> Iterator[tuple[list[FeedRow], pd.Index]]:
        """The rows that have stamps, in runs whose stamps are of one type."""
        for _, group in groupby(list(self._runs(rows)), lambda run: run[1].dtype):
            runs, (first, *others) = zip(*group, strict=True)
            yield [row for run in runs for row in run], first.append(others) if others else first

    def _runs(self, rows: list[FeedRow]) -> Iterator[tuple[list[FeedRow], pd.Index]]:
        """Halves the rows until the odd ones stand alone."""
        cells = [[row.cells[position] for position in row.places.time] for row in rows]
        self._doubt = ""
        times = self._single(cells[0], rows[0].line) if len(rows) == 1 else self._many(cells)
        if times is not None and (times := self._placed(times, rows, ":" in cells[0][0])) is not None:
            self.last_tick, self._is_dated = float(ticks_of(times)[-1]), isinstance(times, pd.DatetimeIndex)
            self._n_odd = 0 if len(self._ways[0].rows) >= _ENOUGH else _ENOUGH
            yield rows, times
        elif len(rows) == 1:
            why = f"{' '.join(cells[0])[:60]!r} is not a date or time.{self._doubt}"
            self.remarks.skip(rows[0].line, "stamp", why)
        else:
            yield from self._runs(rows[: len(rows) // 2])
            yield from self._runs(rows[len(rows) // 2 :])

    def _many(self, rows: list[list[str]]) -> pd.Index | None:
        if not self._ways or len(self._ways[0].rows) < _ENOUGH:
            return None
        times, *others = (way.read(rows) for way in self._ways)
        return times if times is not None and all(map(times.equals, others)) else None

    def _options(self, row: list[str]) -> Iterator[list[StampExamples]]:
        """The ways so far. If the spelling may be new, also training's, and then the row's own."""
        yield self._ways
        self._n_odd += 1
        trained, either = self.trained, [True, False] if style_of(row) in ("-", "/") else [True]
        for samples, order, mark in (
            (trained.stamps, trained.day_first, trained.marks.get(trained.time[0]) if trained.time else None),
            ([row], None, "," if "," in row[0] else "."),
        ):
            if self._n_odd >= _ENOUGH and samples and len(samples[0]) == len(row):
                orders = [one for one in (*self.orders, order) if one is not None][:1]
                yield [StampExamples(self._names, samples, one, mark) for one in orders or either]

    def _single(self, row: list[str], line: int) -> pd.Index | None:
        """The only place where the ways change, so that no stamp depends on its batch."""
        for ways in self._options(row):
            if found := [(way, times) for way in ways if (times := way.read([row])) is not None]:
                break
        else:
            return None
        is_counted = not isinstance(found[0][1], pd.DatetimeIndex) and ":" not in row[0]
        if is_counted and self._is_dated:  # any number passes for a counted step
            return None
        if is_counted and self.trained.stamps and ways[0].rows == [row] and ways is not self._ways:
            self.remarks.note(
                line,
                "steps",
                f"{row[0]!r} is read as a step number, although the training file had other time stamps.",
                1,
            )
        if not found[0][1].equals(found[-1][1]):
            if (last := self.last_tick) is None:
                self._doubt = " It may have the day or the month first. Set data.day_first to true or false."
                return None
            found = [min(found, key=lambda option: abs(ticks_of(option[1])[0] - last))]
            first = "day" if found[0][0].day_first else "month"
            why = "because that is nearer to the last known stamp. To change that, set data.day_first."
            self.remarks.note(line, "order", f"{row[0]!r} is read with the {first} first, {why}")
        self._ways = [way for way, _ in found]
        if len(samples := self._ways[0].rows) < _ENOUGH and row not in samples:
            self._ways = [replace(way, rows=[*samples, row]) for way in self._ways]
        return found[0][1]

    def _placed(self, times: pd.Index, rows: list[FeedRow], has_clock: bool) -> pd.Index | None:
        """In their zone, or bare times of day on their day."""
        if not isinstance(times, pd.DatetimeIndex):
            near = times[0] % DAY if self.last_tick is None else self.last_tick
            return times + DAY * round((near - times[0]) / DAY) if has_clock else times
        if times.tz is not None:
            self._offset = self._offset or times.tz
            return times.tz_convert(self.zone or self._offset)
        if not self.zone:
            return times
        is_summer = np.ones(len(times), bool)
        summer, winter = (times.tz_localize(self.zone, first, "NaT") for first in (is_summer, ~is_summer))
        if summer.hasnans:
            self._doubt = f" The clocks in {self.zone} skip it. Check data.timezone."
            return None
        # Of an hour that the clocks repeat, the first pass is summer time.
        for place in np.flatnonzero(summer != winter).tolist():
            is_summer[place] = summer.asi8[place] > self._passed.get(rows[place].entity, -np.inf)
            self._passed[rows[place].entity] = (summer if is_summer[place] else winter).asi8[place]
        return summer.where(is_summer, winter)
