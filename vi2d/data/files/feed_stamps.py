"""The stamps of a feed's rows. Each follows from its own row and those before, never from those after."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import Spelling, TrainingFile
from vi2d.data.files.stamp_samples import DAY, read_stamps
from vi2d.data.files.stamps import in_zone
from vi2d.data.timeline import ticks_of

RESPELLED = 3  # so many stamps in a row that only read in another way show that the spelling has changed
_ENOUGH_SAMPLES = 3
_OPEN_ORDER = re.compile(r"(?:^| )\d\d?([-/.]) ?\d\d?[-/.] ?\d")
_YEARS = ticks_of(pd.DatetimeIndex(np.array(["0002", "9999"], "datetime64[us]")))


def _style(cell: str) -> str:
    """What stands between the day and the month, where either may come first."""
    return found[1] if (found := _OPEN_ORDER.search(cell)) else ""


@dataclass
class _Way:
    """One way to read stamps. samples: earlier ones. known: what those read as, which no row may change."""

    samples: list[list[str]]
    day_first: bool | None
    known: pd.Index | None = None
    zone: Any = None


class StampReader:
    """last_tick: the latest stamp known, which settles the day of a bare time, and at need the day's place.

    doubt: why the latest row that was left out has no stamp, where there is more to say than that.
    """

    def __init__(self, config: DataConfig, like: TrainingFile, say: Callable[[str], None]) -> None:
        self.say = say
        self.config, self.like, self.trained = config, like, like.findings.spelling or Spelling()
        if zone := config.timezone or like.keys.timezone:
            in_zone(pd.DatetimeIndex([0], tz="UTC"), zone, np.zeros(1))  # refuses one that is unknown
        self.zone, self.doubt = zone, ""
        self.last_tick: float | None = None
        self.names: list[str] = []
        self._way: _Way | None = None
        self._n_odd, self._is_dated = 0, False
        self._passed: dict[str, int] = {}  # by machine, how far it has come in an hour that the clocks repeat

    def snapshot(self) -> dict[str, Any] | None:
        if (way := self._way) is None:
            return None
        return {"names": self.names, "samples": way.samples, "day_first": way.day_first}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.names, self._way = snapshot["names"], _Way(snapshot["samples"], snapshot["day_first"])
        if self.config.day_first is not None:
            self._way.day_first = self.config.day_first
        self._n_odd = RESPELLED - 1  # the logger may have changed meanwhile

    def follow(self, names: list[str]) -> None:
        """Take the time columns of a new header, below which the stamps may be spelled anew."""
        self._way = self._way if names == self.names else None
        self.names, self._n_odd = names, RESPELLED - 1

    def read(
        self, rows: list[list[str]], entities: list[str], start: int = 0
    ) -> Iterator[tuple[range, pd.Index | None]]:
        """Runs of rows with their stamps, and each row that has none, which is found by halving."""
        way, times = self._way, None
        if len(rows) == 1:
            times = self._single(rows[0])
        elif way and len(way.samples) >= _ENOUGH_SAMPLES:
            times = self._below_samples(way, rows)
        if times is not None and (times := self._placed(times, rows, entities)) is not None:
            self._n_odd, self.last_tick = 0, float(ticks_of(times)[-1])
        if times is not None or len(rows) == 1:
            yield range(start, start + len(rows)), times
            return
        half = len(rows) // 2
        yield from self.read(rows[:half], entities[:half], start)
        yield from self.read(rows[half:], entities[half:], start + half)

    def _single(self, row: list[str]) -> pd.Index | None:
        """The only place where the way of reading changes, so that no stamp depends on its batch."""
        self.doubt = ""
        if not all(row) or not re.search(r"\d", "".join(row)):
            return None
        trained, style = self.trained, _style(row[0])
        ways = [self._way] if self._way else []
        if (
            not ways
            and trained.stamps
            and (len(row), style) == (len(trained.time), _style(trained.stamps[0][0]))
        ):
            ways.append(_Way(trained.stamps, self._order(self.like.keys.day_first, trained.day_first)))
        for way in ways:
            if (times := self._below_samples(way, [row])) is not None:
                return self._taken(way, row, times)
        way = _Way([], self._order(self.like.keys.day_first, True if style == "." else None))
        if (times := self._below_samples(way, [row])) is None:
            return None
        if not isinstance(times, pd.DatetimeIndex) and ":" not in row[0]:
            # Any number passes for a counted step, so it takes more to believe one.
            if self._is_dated:
                return None
            if ways and ways[0].known is not None and isinstance(ways[0].known, pd.DatetimeIndex):
                self.doubt = (
                    "Training's stamps were dates. To do without them, list the column in data.ignore."
                )
                return None
        self._n_odd += 1
        return self._taken(way, row, times) if self._way is None or self._n_odd >= RESPELLED else None

    def _order(self, *usual: bool | None) -> bool | None:
        return next((order for order in (self.config.day_first, *usual) if order is not None), None)

    def _taken(self, way: _Way, row: list[str], times: pd.Index) -> pd.Index:
        if len(way.samples) < _ENOUGH_SAMPLES and row not in way.samples:
            way.samples, way.known = [*way.samples, row], None
        self._way, self._is_dated = way, isinstance(times, pd.DatetimeIndex)
        return times

    def _below_samples(self, way: _Way, rows: list[list[str]]) -> pd.Index | None:
        if not all(map(all, rows)):
            return None
        is_open = way.day_first is None and any(_OPEN_ORDER.search(row[0]) for row in rows)
        orders = (True, False) if is_open else (way.day_first,)
        readings = {order: times for order in orders if (times := self._parsed(way, rows, order)) is not None}
        if not is_open or not readings or (len(readings) == 2 and readings[True].equals(readings[False])):
            return next(iter(readings.values()), None)
        if len(rows) > 1:
            return None
        if len(readings) == 2 and self.last_tick is None:
            self.doubt = (
                "It may have the day or the month first. Set data.day_first=true or data.day_first=false."
            )
            return None
        way.day_first = min(
            readings, key=lambda order: abs(ticks_of(readings[order])[0] - (self.last_tick or 0))
        )
        if len(readings) == 2:
            first = "day" if way.day_first else "month"
            self.say(
                f"{rows[0][0]!r} is read with the {first} first, as that is nearer the last stamp known; "
                "data.day_first overrules this."
            )
        return readings[way.day_first]

    def _parsed(self, way: _Way, rows: list[list[str]], day_first: bool | None) -> pd.Index | None:
        with suppress(ValueError):
            if way.samples and way.known is None:
                way.known = read_stamps(self.names, way.samples, day_first, self.trained.marks)
            # A fleet repeats each stamp. Bare times of day need their order, to count the days.
            places: dict[tuple[str, ...], int] = {}
            codes = [places.setdefault(tuple(row), len(places)) for row in rows]
            is_dated = isinstance(way.known, pd.DatetimeIndex)
            distinct = list(map(list, places)) if is_dated else rows
            times = read_stamps(self.names, way.samples + distinct, day_first, self.trained.marks)
            if len(rows) > 1 and not is_dated and way.known is not None and times.dtype != way.known.dtype:
                return None  # one fraction would turn the whole numbers beside it into fractions too
            count, ticks = len(way.samples), ticks_of(times)
            if way.known is not None and (
                _kind(times) != _kind(way.known) or not np.array_equal(ticks[:count], ticks_of(way.known))
            ):
                return None
            if _YEARS[0] < ticks.min() and ticks.max() < _YEARS[1]:
                return times[count:][codes] if is_dated else times[count:]
        return None

    def _placed(self, times: pd.Index, rows: list[list[str]], entities: list[str]) -> pd.Index | None:
        """In their zone, or bare times of day on their day."""
        assert self._way is not None
        if not isinstance(times, pd.DatetimeIndex):
            if ":" not in rows[0][0]:
                return times
            near = times[0] % DAY if self.last_tick is None else self.last_tick
            return times + DAY * round((near - times[0]) / DAY)
        if times.tz is not None:
            self._way.zone = self._way.zone or times.tz
            return times.tz_convert(self.zone or self._way.zone)
        if not self.zone:
            return times
        is_summer = np.ones(len(times), bool)
        summer, winter = (times.tz_localize(self.zone, first, "NaT") for first in (is_summer, ~is_summer))
        if summer.hasnans:
            self.doubt = f"The clocks in {self.zone} skip it. Check data.timezone."
            return None
        # Of an hour that the clocks repeat, the first pass is summer time.
        for row in np.flatnonzero(summer != winter).tolist():
            is_summer[row] = summer.asi8[row] > self._passed.get(entities[row], _YEARS[0])
            self._passed[entities[row]] = (summer if is_summer[row] else winter).asi8[row]
        return summer.where(is_summer, winter)


def _kind(times: pd.Index) -> tuple[bool, bool]:
    return isinstance(times, pd.DatetimeIndex), getattr(times, "tz", None) is not None
