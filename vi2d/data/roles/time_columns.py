"""Which columns hold the time."""

import re

import numpy as np

from vi2d.data.dates.from_numbers import YEARLY, are_stamps
from vi2d.data.dates.from_parts import SLOTS_A_YEAR
from vi2d.data.dates.parts import part_numbers, seconds_of, unit_by_name, unit_of
from vi2d.data.names import are_numbered, listed
from vi2d.data.roles.pool import COUNTER, PERIOD, TIME, ColumnPool
from vi2d.errors import UserError

# Within folded names. A bookkeeping date says when the file or the row was made.
_BOOKKEEPING = "update|modifi|export|publish|release|extract|download|ingest|asof"
_HINT = "time|date|datum|fecha|zeit|stamp|epoch|unix|created|period|month|week|quarter"
_HINT += f"|^(t|dt|day|ym|when|monat|woche|kw|quartal)$|^ts|{YEARLY}"
_RANGES = {"quarter": (1, 4), "month": (1, 12), "week": (0, 53), "day": (1, 366)}
_CALENDARS = (("month", "day"), ("day",), ("week", "day"), ("month",), ("quarter",), ("slot",))
_CLOCKS = (("clock",), ("hour", "minute", "second"), ("slot",), ("minute",))
_PLAIN_NAMES = ("month", "day", "hour", "hours", "hr", "minute", "second")  # these need less evidence


class TimeFinder:
    """Looks for the columns that hold the time. ids: the columns that `data.id` names."""

    def __init__(self, finder: ColumnPool, ids: list[int]) -> None:
        self.finder, self.ids = finder, ids
        self.units = {p: unit_of(finder.sheet, p, finder.kinds[p]) for p in finder.free}

    def of_unit(self, unit: str) -> list[int]:
        return [position for position, own in self.units.items() if own == unit]

    def find(self) -> list[int]:
        """The likeliest time that changes from row to row, or else the likeliest one."""
        constant: list[int] = []
        for find in (self._dates, self._calendar, self._clocks, self._named, self._unnamed, self._elapsed):
            for position in find():
                time = self.with_finer_parts(position)
                if self.finder.distinct(time) > 1 or len(self.finder.sheet.rows) == 1:
                    return time
                constant = constant or time
        return constant

    def with_finer_parts(self, position: int) -> list[int]:
        """A year with its month, week or quarter, and a day with its time."""
        finder, time = self.finder, [position]
        unit, cells = unit_of(finder.sheet, position), finder.cells(position)
        if unit == "year" and all(re.fullmatch(r"\d\d?(\d\d)?(\.0)?", cell) for cell in cells):
            options = [self._chain(time, units) for units in _CALENDARS]
            time = max(options, key=finder.distinct)
            is_day = self.units.get(time[-1]) == "day"
        elif unit == "date" and all(re.fullmatch(r"\d{4}[-/]\d\d?", cell) for cell in cells):
            time = self._chain(time, ("day",))
            is_day = len(time) > 1
        elif unit == "date":
            is_day = not any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in cells)
        else:
            is_day = bool(cells) and all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in cells)
        return max((self._chain(time, units) for units in _CLOCKS), key=finder.distinct) if is_day else time

    def _chain(self, time: list[int], units: tuple[str, ...]) -> list[int]:
        for unit in units:
            found = next((p for p in self.of_unit(unit) if p not in time and self._refines(time, p)), None)
            if found is None:
                break
            time = [*time, found]
        return time

    def _refines(self, time: list[int], position: int) -> bool:
        """A reading may be called min or time too, but then the stamps have no need of it."""
        finder, unit = self.finder, str(self.units[position])
        if finder.kinds[position] == "date":
            return True
        values = part_numbers(finder.sheet, finder.numbers, position)
        after = self.units.get(time[-1]) or unit_by_name(finder.sheet.names[time[-1]])
        is_of_year = after == "year" and unit == "day"
        is_plain = finder.folded[position] in _PLAIN_NAMES
        if is_plain and finder.folded[time[0]] == "year" and after != "week" and not is_of_year:
            return True
        # A short file may have one month in each of its years, and a report writes each year only once.
        adds = unit in ("month", "quarter")
        adds = adds or finder.distinct([*time, position]) >= 1.3 * finder.distinct(time)
        if finder.repeats(time) < 0.4 or not adds or (is_of_year and np.nanmax(values) <= 31):
            return False
        if not is_plain and self._has_series(time):
            return False
        if after == "year" and unit == "slot":
            return np.nanmin(values) == 1 and np.nanmax(values) in SLOTS_A_YEAR
        if unit in _RANGES:
            low, high = (0, 7) if after == "week" else _RANGES[unit]
            return finder.is_discrete(position) and low <= np.nanmin(values) <= np.nanmax(values) <= high
        seconds = seconds_of(unit, values[~np.isnan(values)])
        limit = {"hour": 3600, "minute": 60}.get(str(after), 90_001)
        # A reading also tells the rows of a date apart, but its values do not come back every day.
        is_dense = finder.distinct([*time, position]) > 0.4 * finder.distinct(time) * finder.distinct(
            [position]
        )
        is_sure = is_plain and unit == "hour" and finder.is_discrete(position)
        return bool((seconds >= 0).all() and (seconds < limit).all() and (is_sure or is_dense))

    def _has_series(self, time: list[int]) -> bool:
        """Whether ids already tell the rows of a stamp apart."""
        finder = self.finder
        most = 1.5 * len(finder.sheet.rows) / finder.distinct(time)
        others = [[p] for p in finder.free[:30] if self.units[p] is None and finder.is_discrete(p)]
        return any(
            finder.distinct(ids) <= most and finder.repeats(time + ids) < 0.05 for ids in [self.ids, *others]
        )

    def refuse_as_id(self, time: list[int], ids: list[int]) -> None:
        """What tells the rows of a date apart may be a finer part of the time that could not be read."""
        names = self.finder.sheet.names
        for position in ids if time and self.units.get(time[0]) in ("year", "date") else []:
            is_half_day = {cell.lower() for cell in self.finder.cells(position)} == {"am", "pm"}
            if is_half_day or unit_by_name(names[position]) not in (None, "slot"):
                raise UserError(
                    f"{self.finder.sheet.path}: {names[position]!r} seems to be a part of the time. Join it "
                    f"with {listed([names[p] for p in time])} into one time column, or name it with data.id."
                )

    def other_stamps(self) -> list[int]:
        """Unix times and the like beside the time are no readings."""
        finder = self.finder
        return [
            p for p in self._unnamed() if re.search(_HINT, finder.folded[p]) and len(finder.cells(p)[0]) > 7
        ]

    def _dates(self) -> list[int]:
        finder = self.finder
        named = finder.named(f"{TIME}|timeperiod|refdate")
        dates = sorted(
            self.of_unit("date"),
            key=lambda p: (p not in named, bool(re.search(_BOOKKEEPING, finder.folded[p]))),
        )
        if len(dates) > 1 and dates[0] not in named:
            # A date per series, such as its launch, has far fewer values than the time.
            bare = [
                p
                for p in dates[1:]
                if ":" not in finder.cells(p)[0] and not re.search(_BOOKKEEPING, finder.folded[p])
            ]
            if finder.repeats(self.with_finer_parts(dates[0])) > 0.5:
                dates = [p for p in bare if finder.distinct([p]) > 2 * finder.distinct(dates[:1])] + dates
        return dates

    def _calendar(self) -> list[int]:
        """With a clock beside it, a year or a number such as 20240131 is only the date."""
        starts = self.of_unit("year") + self._named() + (self._unnamed() if self.of_unit("clock") else [])
        found = [p for p in starts if len(self.with_finer_parts(p)) > 1]
        has_clock = bool(self._clocks())
        return [p for p in found if not has_clock or self.units[self.with_finer_parts(p)[-1]] == "clock"]

    def _clocks(self) -> list[int]:
        return [p for p in self.of_unit("clock") if self.finder.kinds[p] == "date"]

    def _elapsed(self) -> list[int]:
        """Most durations are readings."""
        named = self.finder.named(COUNTER)
        return [p for p in self.of_unit("duration") if p in named or self.finder.folded[p] == "column1"]

    def _named(self) -> list[int]:
        finder = self.finder
        periods = [p for p in finder.named(PERIOD) if finder.kinds[p] == "number"]
        return finder.named(TIME) + [p for p in periods if np.nanmin(finder.numbers.read(p)) >= 1700]

    def _unnamed(self) -> list[int]:
        finder, names = self.finder, self.finder.sheet.names
        hinted = [
            p for p in finder.free if re.search(_HINT, finder.folded[p]) or names[p].endswith(("_at", "At"))
        ]
        short = r"\d{4,5}(\.\d+)?|\d\d?\.\d{3,4}"
        long = r"\d{4}(\d\d|\d{4,15})(\.\d+)?|1(\.\d+)?[eE]\+?(09|1\d)"
        others = [p for p in finder.free[:50] if p not in hinted and not (p and are_numbered([names[p]]))]
        return [
            p
            for p in hinted + others
            if finder.kinds[p] == "number"
            and len(names) > 1
            and all(re.fullmatch(f"{short}|{long}" if p in hinted else long, c) for c in finder.cells(p))
            and are_stamps(finder.numbers.read(p), finder.folded[p], p in hinted)
        ]
