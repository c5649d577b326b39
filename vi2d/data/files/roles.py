"""Which column is the time, the series id or the label: named by a key, or found by name and content."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.files.cells import Sheet, codes_of, column_kind, kind_of, sample
from vi2d.data.files.numbers import NumberReader
from vi2d.data.names import are_numbered, find_names, fold, listed, require_names
from vi2d.errors import UserError

# Patterns for folded names.
_TIME = (
    r"(date|time|datetime|timestamp|datum|zeit|zeitstempel|fecha|ds|ts|unixtime|epoch)"
    r"(utc|ms|s|idx)?([(\[].*)?"
)
_PERIOD = "period|year|month|week|day"
_COUNTER = rf"t|index|idx|step|timestep|row|n|no|nr|#|sample|cycle|tick|hour|second|minute|{_PERIOD}"
_THING = "series|item|case|sample|sensor|machine|device|store|unit|entity|product"
_ID = f"id|(unique|{_THING})id"
_GROUP = f"{_THING}|sku|station|channel|variable"
_FLAG = (
    "(is)?(label|anomaly|anomalous|attack|outlier|fault|faulty|failure|changepoint)(s|labels?|flag)?"
    "|normal/attack|class"
)
_CLASS = "labels?|class|classlabel|target|y|category|activity"
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


@dataclass
class Roles:
    """Positions in the sheet. time: one column, a date and a time of day, or year, month and so on."""

    time: list[int] = field(default_factory=list)
    id: int | None = None
    label: int | None = None
    channels: list[int] = field(default_factory=list)


class _Finder:
    """Hands out each column at most once. Columns that must stay channels are never free."""

    def __init__(self, sheet: Sheet, numbers: NumberReader, reserved: set[int]) -> None:
        self.sheet, self.numbers = sheet, numbers
        self.free = [position for position in range(len(sheet.names)) if position not in reserved]
        self.kinds = {position: column_kind(sheet.columns[position]) for position in self.free}
        self.folded = [fold(name) for name in sheet.names]

    def named(self, pattern: str) -> list[int]:
        return [p for p in self.free if re.fullmatch(pattern, self.folded[p]) and self.kinds[p] != "missing"]

    def of_kind(self, kind: str) -> list[int]:
        return [position for position in self.free if self.kinds[position] == kind]

    def take(self, positions: list[int]) -> list[int]:
        self.free = [position for position in self.free if position not in positions]
        return positions

    def take_first(self, positions: list[int]) -> int | None:
        return next(iter(self.take(positions[:1])), None)

    def is_discrete(self, position: int) -> bool:
        """Temperature anomalies are readings, not labels."""
        cells = sample(self.sheet.columns[position])
        return self.kinds[position] == "text" or not any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in cells)

    def repeats(self, positions: list[int]) -> float:
        """The share of rows that equal an earlier one in these columns."""
        codes = {position: codes_of(self.sheet.columns[position])[0] for position in positions}
        return float(pd.DataFrame(codes).duplicated().mean())

    def counts(self, position: int, series: int | None) -> bool:
        """Whether the column moves one way in mostly equal steps, within each series."""
        if self.kinds[position] != "number":
            return False
        values = pd.Series(self.numbers.read(position))
        groups = np.zeros(len(values)) if series is None else codes_of(self.sheet.columns[series])[0]
        apart = values.groupby(groups).diff().dropna().to_numpy()
        if values.hasnans or not len(apart) or not (usual := np.median(apart)):
            return False
        return bool(
            np.isclose(apart, usual, rtol=0.01, atol=0).mean() > 0.7 and (apart * usual >= 0).mean() > 0.98
        )

    def find_dates(self) -> list[int]:
        dates = self.of_kind("date")
        clocks = [p for p in dates if re.match(r"\d+:", sample(self.sheet.columns[p])[0])]
        days = sorted(set(dates) - set(clocks), key=lambda p: (p not in self.named(_TIME), p))
        if days:
            return self.take([days[0], *self.clock_for(days[0])])
        calendar = []
        for unit in _CALENDAR:
            if not (found := [p for p in self.named(unit) if self.kinds[p] == "number"]):
                break
            calendar.append(found[0])
        periods = [p for p in self.named(_PERIOD) if self.kinds[p] == "number"]
        dated = [p for p in periods if np.nanmin(self.numbers.read(p)) >= 1700]
        return self.take(clocks[:1] or (calendar if len(calendar) > 1 else (self.named(_TIME) + dated)[:1]))

    def clock_for(self, day: int) -> list[int]:
        """The column of times of day, or of hours, that goes with a column of bare dates."""
        if any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in sample(self.sheet.columns[day])):
            return []
        clocks = [p for p in self.of_kind("date") if re.match(r"\d+:", sample(self.sheet.columns[p])[0])]
        hours = [p for p in self.named("hours?|hr") if self.is_discrete(p) and self.repeats([day]) >= 0.5]
        return (clocks + hours)[:1]

    def find_id(self, time: list[int]) -> int | None:
        ids = self.named(_ID) + [p for p in self.free if re.search("[ _](id|ID|Id)$", self.sheet.names[p])]
        groups = [p for p in ids + self.named(_GROUP) if self.is_discrete(p)]
        if not time:
            counters = [
                p for p in self.named(_COUNTER) if not self.counts(p, None) or self.repeats([p]) > 0.2
            ]
            texts = [p for p in self.of_kind("text") if any(self.counts(counter, p) for counter in counters)]
            return self.take_first([p for p in groups + texts if self.repeats([p]) >= 0.5])
        if (before := self.repeats(time)) > 0.2:
            # Any column of whole numbers will do if it has about one value for each row of a stamp.
            few = 1 - 2 / (1 - before) / len(self.sheet.rows)
            codes = [p for p in self.of_kind("number") if self.is_discrete(p) and self.repeats([p]) >= few]
            candidates = list(dict.fromkeys(groups + self.of_kind("text")))
            for position in candidates + codes:
                if self.repeats([position]) >= 0.4 and self.repeats([*time, position]) < before / 10:
                    return self.take_first([position])
            if before >= 0.5 and len(candidates) > 1:
                raise UserError(
                    f"{self.sheet.path} repeats its stamps, and no one column tells the series apart. Join "
                    f"{listed([self.sheet.names[p] for p in candidates])} into one, and name it with data.id."
                )
        return self.take_first([p for p in ids if p in groups and self.repeats([p]) >= 0.5])

    def find_counters(self, series: int | None) -> list[int]:
        """Columns that count the rows, among them the index that pandas saves without a name."""
        names = self.sheet.names
        edge = self.free[-1:] if self.sheet.path.suffix == ".parquet" else [p for p in self.free if p == 0]
        unnamed = [p for p in edge if are_numbered([names[p]]) and not are_numbered(names)]
        candidates = self.named(f"{_COUNTER}|{_TIME}") + unnamed
        return self.take([p for p in candidates if self.counts(p, series)])


def _refuse_series_in_rows(sheet: Sheet) -> None:
    stamps = [name for name in sheet.names if kind_of(name) == "date" or re.fullmatch(r"(19|20)\d\d", name)]
    if len(stamps) > max(len(sheet.names) / 2, 2):
        raise UserError(f"{sheet.path} has dates as column names. Transpose it, to one row per time step.")


def _keyed(sheet: Sheet, key: str, name: str | None, required: bool) -> int | None:
    if name is None:
        return None
    if required:
        return require_names(f"data.{key} column", [name], sheet.names)[0]
    return find_names([name], sheet.names)[0]


def find_roles(
    sheet: Sheet,
    numbers: NumberReader,
    config: DataConfig,
    wanted: list[str] | None,
    strict: bool,
    classes: bool,
    notes: list[str],
) -> Roles:
    """wanted: the channels of a trained model. strict: whether each column that a key names must be there.

    classes: whether the labels are classes, not anomaly flags.
    """
    time, series = _keyed(sheet, "time", config.time, strict), _keyed(sheet, "id", config.id, strict)
    # Anomaly labels may come with the test file alone.
    label = _keyed(sheet, "label", config.label, strict and (classes or not config.test))
    ignored = [_keyed(sheet, "ignore", name, strict) for name in config.ignore or []]
    spoken_for = [position for position in (time, series, label, *ignored) if position is not None]
    if len(set(spoken_for)) < len(spoken_for):
        raise UserError("data.time, data.id, data.label and data.ignore must name different columns.")
    kept = (config.target or []) + ([] if wanted is None or are_numbered(wanted) else wanted)
    found = find_names(list(dict.fromkeys(kept)), sheet.names)
    channels = {position for position in found if position is not None and position not in spoken_for}
    finder = _Finder(sheet, numbers, channels | set(spoken_for))

    roles = Roles(finder.find_dates() if time is None else [time], series, label)
    if time is not None and column_kind(sheet.columns[time]) == "date":
        roles.time += finder.take(finder.clock_for(time))
    labels = finder.take([p for p in finder.named(_CLASS if classes else _FLAG) if finder.is_discrete(p)])
    labels.sort(
        key=lambda p: ("label" not in finder.folded[p], finder.folded[p] in ("changepoint", "y", "target"))
    )
    if label is None and labels:
        roles.label = labels.pop(0)
    if series is None:
        roles.id = finder.find_id(roles.time)
    counters = finder.find_counters(roles.id)
    if not roles.time and counters:
        roles.time = [counters.pop(0)]
    if not roles.time:
        _refuse_series_in_rows(sheet)
    # A separator at the end of each row makes an empty column that nobody meant.
    empty = finder.take([p for p in finder.of_kind("missing") if sheet.names[p] not in (wanted or [])])
    last_filled = max(set(range(len(sheet.names))) - set(empty), default=0)
    left_out = {
        "Other labels": labels,
        "Ids and counters": counters + finder.take([p for p in finder.named(_ID) if finder.is_discrete(p)]),
        "Other times": finder.take(finder.of_kind("date")),
        "Text columns": finder.take(finder.of_kind("text")),
        "Empty columns": [p for p in empty if p < last_filled or not are_numbered([sheet.names[p]])],
    }
    for what, positions in left_out.items():
        if positions:
            notes.append(f"{what} left out: {listed([sheet.names[p] for p in sorted(set(positions))])}")
    roles.channels = sorted(channels.union(finder.free))
    if not roles.channels:
        raise UserError(f"{sheet.path} has no column of readings. Its columns are {listed(sheet.names)}.")
    return roles
