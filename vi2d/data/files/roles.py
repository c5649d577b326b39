"""Which column is the time, the series id or the label: named by a key, or found by name and content."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.config import DataConfig
from vi2d.data.files.cells import Sheet, as_text, column_kind, sample
from vi2d.data.files.numbers import NumberReader
from vi2d.data.names import are_numbered, find_names, fold, listed, require_names
from vi2d.errors import UserError

# Patterns for folded names.
_TIME = r"(date|time|datetime|timestamp|datum|zeit|zeitstempel|fecha|ds|ts|unixtime|epoch)(utc|ms|s|idx)?([(\[].*)?"
_COUNTER = r"t|x|index|idx|step|timestep|row|n|no|nr|#|sample|cycle|tick|period|year|month|week|day|hour|second|minute"
_ID = r"id|(unique|series|item|case|sample|sensor|machine|device|store|unit|entity|product)id"
_GROUP = (
    r"series|item|case|sample|sensor|machine|device|store|unit|entity|product|sku|station|channel|variable"
)
_FLAG = r"(is)?(label|anomaly|anomalous|attack|outlier|fault|faulty|failure|changepoint)(s|labels?|flag)?|normal/attack|class"
_CLASS = r"labels?|class|classlabel|target|y|category|activity"
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


@dataclass
class Roles:
    """Positions in the sheet. time: one column, a date and a time of day, or year, month and so on."""

    time: list[int] = field(default_factory=list)
    id: int | None = None
    label: int | None = None
    channels: list[int] = field(default_factory=list)


def codes_of(column: pa.ChunkedArray) -> tuple[np.ndarray, list[str]]:
    """Each cell's number among the distinct texts, and those texts in order of appearance."""
    coded = as_text(column).combine_chunks().dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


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
        return self.take(clocks[:1] or (calendar if len(calendar) > 1 else self.named(_TIME)[:1]))

    def clock_for(self, day: int) -> list[int]:
        """The column of times of day that goes with a column of bare dates."""
        if any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in sample(self.sheet.columns[day])):
            return []
        return [p for p in self.of_kind("date") if re.match(r"\d+:", sample(self.sheet.columns[p])[0])][:1]

    def find_id(self, time: list[int]) -> int | None:
        named = self.named(_ID) + [p for p in self.free if re.search(r"[ _](id|ID|Id)$", self.sheet.names[p])]
        if not time:
            return self.take_first(
                [p for p in named + self.named(_GROUP) if self.is_discrete(p) and self.repeats([p]) >= 0.5]
            )
        if (before := self.repeats(time)) > 0.2:
            candidates = named + [p for p in self.named(_GROUP) if self.is_discrete(p)] + self.of_kind("text")
            fitting = [
                p for p in candidates if self.repeats([p]) >= 0.4 and self.repeats([*time, p]) < before / 10
            ]
            if fitting:
                return self.take_first(fitting)
            if before >= 0.5 and len(candidates := list(dict.fromkeys(candidates))) > 1:
                names = listed([self.sheet.names[p] for p in candidates])
                raise UserError(
                    f"{self.sheet.path} repeats its stamps, and none of {names} alone tells the series apart. "
                    "Join them into one column, and name it with data.id."
                )
        return self.take_first([p for p in named if self.repeats([p]) >= 0.5])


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
    classes: bool,
    notes: list[str],
) -> Roles:
    """wanted: the channels of a trained model; with them, a column that a key names may be absent.

    classes: whether the labels are classes, not anomaly flags.
    """
    training = wanted is None
    time, series = _keyed(sheet, "time", config.time, training), _keyed(sheet, "id", config.id, training)
    # Anomaly labels may come with the test file alone.
    label = _keyed(sheet, "label", config.label, training and (classes or not config.test))
    ignored = [_keyed(sheet, "ignore", name, training) for name in config.ignore or []]
    spoken_for = [position for position in (time, series, label, *ignored) if position is not None]
    if len(set(spoken_for)) < len(spoken_for):
        raise UserError("data.time, data.id, data.label and data.ignore must name different columns.")
    kept = (config.target or []) + ([] if wanted is None or are_numbered(wanted) else wanted)
    channels = {p for p in find_names(list(dict.fromkeys(kept)), sheet.names) if p is not None} - set(
        spoken_for
    )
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
    unnamed = [p for p in finder.free[:1] if sheet.names[p] == "column_1" and not are_numbered(sheet.names)]
    unnamed += [
        p for p in finder.free[-1:] if sheet.path.suffix == ".parquet" and are_numbered([sheet.names[p]])
    ]
    counters = finder.take([p for p in finder.named(_COUNTER) + unnamed if finder.counts(p, roles.id)])
    if not roles.time and counters:
        roles.time = [counters.pop(0)]
    left_out = {
        "Other labels": labels,
        "Ids and counters": counters + finder.take([p for p in finder.named(_ID) if finder.is_discrete(p)]),
        "Other times": finder.take(finder.of_kind("date") + finder.named(_TIME)),
        "Text columns": finder.take(finder.of_kind("text")),
        "Empty columns": [
            p for p in finder.take(finder.of_kind("missing")) if not are_numbered([sheet.names[p]])
        ],
    }
    for what, positions in left_out.items():
        if positions:
            notes.append(f"{what} left out: {listed([sheet.names[p] for p in sorted(set(positions))])}")
    roles.channels = sorted(channels.union(finder.free))
    if not roles.channels:
        raise UserError(f"{sheet.path} has no column of readings. Its columns are {listed(sheet.names)}.")
    return roles
