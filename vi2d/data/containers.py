"""The forms in which data reaches a task."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.timeline import Timeline

Split = TypeVar("Split")

_NO_TIMES = Timeline.numbered(0)


@dataclass(frozen=True)
class Spelling:
    """How a file was written, which the few lines of a feed cannot show.

    header: all of its columns. time: those of its stamps. stamps: their cells in some telling rows.
    marks, units: by column, its decimal mark and what followed its numbers. scaled: the columns with K or M.
    """

    separator: str = ""
    header: list[str] = field(default_factory=list)
    time: list[str] = field(default_factory=list)
    stamps: list[list[str]] = field(default_factory=list)
    day_first: bool | None = None
    marks: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    scaled: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Findings:
    """What the reader found in a user's file. A saved model keeps it, to read later files alike.

    time, id, readings: names of the file's columns. own_step: that of its stamps, whatever `data.step` says.
    grouped: whether it was separated by commas and also had marks between thousands.
    time_parts, id_parts: their columns, where they have several. categories: the readings that were text.
    case_steps: the columns of a case, where each row was one. spelling: kept for a detector, which may watch.
    """

    time: str | None = None
    id: str | None = None
    readings: list[str] = field(default_factory=list)
    own_step: str | float | None = None
    grouped: bool = False
    time_parts: list[str] = field(default_factory=list)
    id_parts: list[str] = field(default_factory=list)
    categories: list[str] = field(default_factory=list)
    case_steps: int | None = None
    spelling: Spelling | None = None


_NO_FINDINGS = Findings()


@dataclass
class TrainingFile:
    """How the training data was read, which settles what a later file leaves open."""

    keys: DataConfig = field(default_factory=DataConfig)
    findings: Findings = _NO_FINDINGS
    step: str | float | None = None


@dataclass(frozen=True)
class Inputs:
    """Which of a table's columns only help to forecast the others.

    known: those that are known ahead. static: those that are constant within a series.
    categories: per column of text, its spellings. Its values are places in that list.
    """

    known: list[str] = field(default_factory=list)
    static: list[str] = field(default_factory=list)
    categories: dict[str, list[str]] = field(default_factory=dict)

    def renamed(self, names: dict[str, str]) -> "Inputs":
        categories = {names[name]: spellings for name, spellings in self.categories.items()}
        return Inputs([names[name] for name in self.known], [names[name] for name in self.static], categories)

    def including(self, other: "Inputs") -> "Inputs":
        """With the other's new spellings after its own, so that its own codes still hold."""
        if self.categories == other.categories:
            return self
        categories = {
            name: list(dict.fromkeys(spellings + other.categories.get(name, [])))
            for name, spellings in self.categories.items()
        }
        return replace(self, categories=categories)


_NO_INPUTS = Inputs()


@dataclass
class Table:
    """One multivariate series, oldest row first.

    values: (rows, channels) float64, NaN where not observed. Nothing is filled in.
    timeline: by default the rows' numbers. labels: (rows,) bool, true on anomalous rows, or None.
    baseline: (rows,), the user's own forecast of each row, or None. No model reads it.
    """

    values: np.ndarray
    columns: list[str]
    timeline: Timeline = _NO_TIMES
    labels: np.ndarray | None = None
    findings: Findings = _NO_FINDINGS
    inputs: Inputs = _NO_INPUTS
    baseline: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.timeline is _NO_TIMES:
            self.timeline = Timeline.numbered(len(self))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def times(self) -> pd.Index | None:
        return self.timeline.stamps if self.timeline.is_stamped else None

    @property
    def step(self) -> str | float | None:
        return self.timeline.step

    def rows(self, start: int | None, stop: int | None) -> "Table":
        """A view of some rows."""
        part = slice(start, stop)
        labels, baseline = (None if one is None else one[part] for one in (self.labels, self.baseline))
        return replace(
            self, values=self.values[part], timeline=self.timeline[part], labels=labels, baseline=baseline
        )

    def recoded(self, inputs: Inputs) -> "Table":
        """With its categories as places in these lists, and NaN for a spelling that they lack."""
        values = self.values
        for name, own in self.inputs.categories.items():
            if own != (spellings := inputs.categories.get(name, own))[: len(own)]:
                values = values.copy() if values is self.values else values
                places = {spelling: place for place, spelling in enumerate(spellings)}
                codes = values[:, self.columns.index(name)]
                seen = ~np.isnan(codes)
                codes[seen] = np.array([places.get(text, np.nan) for text in own])[codes[seen].astype(int)]
        return replace(self, values=values, inputs=inputs)

    def followed_by(self, later: "Table", gap: int = 0) -> "Table":
        """With that many empty rows and then the later table's, on this table's steps."""
        inputs, empty = self.inputs.including(later.inputs), np.full((gap, len(self.columns)), np.nan)
        values = np.concatenate([self.values, empty, later.recoded(inputs).values])
        timeline = self.timeline.extended(gap + len(later))
        baseline = None
        if self.baseline is not None or later.baseline is not None:
            baseline = np.concatenate([self.baseline_or_nan, empty[:, 0], later.baseline_or_nan])
        return replace(self, values=values, timeline=timeline, labels=None, inputs=inputs, baseline=baseline)

    @property
    def baseline_or_nan(self) -> np.ndarray:
        return np.full(len(self), np.nan) if self.baseline is None else self.baseline


@dataclass
class Panel:
    """Many series of unequal length with the same columns, one table per id."""

    ids: list[str]
    tables: list[Table]
    findings: Findings = _NO_FINDINGS


@dataclass
class Cases:
    """Whole series. values: one (steps, channels) array per case, NaN where missing.

    labels: as they are spelled. has_targets: whether the file says that they are numbers, not classes.
    """

    values: list[np.ndarray]
    columns: list[str]
    labels: list[str] | None = None
    ids: list[str] | None = None
    findings: Findings = _NO_FINDINGS
    has_targets: bool = False


class Culprits(NamedTuple):
    """The channels (counted from 0) known to cause the event on test rows start to stop, stop excluded."""

    start: int
    stop: int
    channels: tuple[int, ...]


@dataclass
class AnomalySplit:
    train: Table
    test: Table
    culprits: list[Culprits] = field(default_factory=list)


@dataclass
class ForecastSplit:
    """Rows before `train_end` train, those before `validation_end` validate, and the rest test.

    overlap: whether validation and test windows may look back into the part before.
    """

    table: Table
    train_end: int
    validation_end: int
    overlap: bool = True


@dataclass
class PanelSplit:
    """`test` continues `train` id by id. Without it, the task holds out the end of each series.

    horizon, period: the set's own forecast length and seasonal period, where it has them.
    """

    train: Panel
    test: Panel | None = None
    horizon: int | None = None
    period: int | None = None


@dataclass
class CaseSplit:
    train: Cases
    test: Cases


@dataclass
class Dataset(Generic[Split]):
    """Entities that each get a model of their own, read only when called.

    notes: what the reader understood and counted, for the user to see.
    named: whether this is a named set, not a user's file.
    """

    name: str
    entities: dict[str, Callable[[], Split]]
    notes: list[str] = field(default_factory=list)
    named: bool = False
    findings: Findings = _NO_FINDINGS
