"""The forms in which data reaches a task."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig

Split = TypeVar("Split")


@dataclass
class Origin:
    """What the reader found in a user's file. A model keeps it as facts["origin"].

    time, id, readings: names of the file's columns. own_step: that of its stamps, whatever `data.step` says.
    grouped: whether it was separated by commas and also had marks between thousands.
    """

    time: str | None = None
    id: str | None = None
    readings: list[str] = field(default_factory=list)
    own_step: str | float | None = None
    grouped: bool = False


@dataclass
class Precedent:
    """How the training data was read, which settles what a later file leaves open."""

    keys: DataConfig = field(default_factory=DataConfig)
    origin: Origin = field(default_factory=Origin)
    step: str | float | None = None

    @classmethod
    def of(cls, keys: DataConfig, facts: dict[str, Any]) -> "Precedent":
        """From a model's keys and facts."""
        return cls(keys, Origin(**facts.get("origin", {})), facts.get("step"))


@dataclass
class Table:
    """One multivariate series, oldest row first.

    values: (rows, channels) float64, NaN where missing. Nothing is filled in.
    times: one stamp per row: a DatetimeIndex, a numeric index for counted steps, or None.
    step: the usual distance between stamps: a pandas frequency such as "15min", "B" or "ME", a number
        for counted steps, or None where unknown.
    labels: (rows,) bool, true on anomalous rows, or None.
    """

    values: np.ndarray
    columns: list[str]
    times: pd.Index | None = None
    step: str | float | None = None
    labels: np.ndarray | None = None
    origin: Origin | None = None

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, start: int | None, stop: int | None) -> "Table":
        """A view of some rows."""
        part = slice(start, stop)
        return replace(
            self,
            values=self.values[part],
            times=None if self.times is None else self.times[part],
            labels=None if self.labels is None else self.labels[part],
        )


@dataclass
class Panel:
    """Many series of unequal length with the same columns, one table per id."""

    ids: list[str]
    tables: list[Table]
    origin: Origin | None = None


@dataclass
class Cases:
    """Whole series to classify. values: one (steps, channels) array per case, NaN where missing."""

    values: list[np.ndarray]
    columns: list[str]
    labels: list[str] | None = None
    ids: list[str] | None = None
    origin: Origin | None = None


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
    origin: Origin | None = None
