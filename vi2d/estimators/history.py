"""The rows that a forecaster has seen, series by series."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from vi2d.data import Panel, Table
from vi2d.errors import UserError
from vi2d.estimators.timeline import (
    Frequency,
    extended,
    frequency_of,
    grid,
    on_grid,
    same_kind,
    span,
    step_of,
)
from vi2d.training.storage import damaged

_FILE = "history.parquet"
_FURTHEST = 100_000  # steps ahead in which a stamp is looked for

Id = tuple[Hashable, ...]  # the index levels before time; () for a single series


@dataclass
class History:
    """series: rows on their grid, with columns counted from 0. labels, levels: the user's names."""

    series: dict[Id, pd.DataFrame]
    frequency: Frequency
    labels: pd.Index
    levels: list[Hashable]

    @classmethod
    def of(cls, rows: pd.DataFrame, frequency: Frequency = None) -> Self:
        """rows: one series, or many under a MultiIndex that ends with time."""
        if rows.empty:
            raise UserError("The data has no rows.")
        index, values = rows.index, rows.to_numpy(dtype=float, copy=True)
        times = index.get_level_values(-1)
        places: dict[Id, np.ndarray] = {(): np.arange(len(rows))}
        if index.nlevels > 1:
            codes, ids = index.droplevel(-1).factorize()
            if (codes < 0).any():
                raise UserError("Some rows have no series id in the index. Name their series, or drop them.")
            groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
            places = dict(zip(ids if index.nlevels > 2 else zip(ids), groups, strict=True))
        parts = {
            key: pd.DataFrame(values[own], times if index.nlevels == 1 else times[own])
            for key, own in places.items()
        }
        frequency = frequency or frequency_of([part.index for part in parts.values()])
        series = {key: on_grid(part, frequency) for key, part in parts.items()}
        return cls(series, frequency, rows.columns, list(index.names))

    @property
    def times(self) -> pd.Index:
        """The first series' stamps."""
        return next(iter(self.series.values())).index

    @property
    def step(self) -> str | float | None:
        return step_of(self.times, self.frequency)

    @property
    def cutoff(self) -> pd.Index:
        """The latest stamp, with its frequency."""
        return span(max(part.index[-1] for part in self.series.values()), self.frequency, 1)

    def continuing(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows that came as an array, and so without stamps, stamped to follow the latest one."""
        if rows.index.nlevels == 1:
            return rows.set_axis(self.futures(len(rows))[0])
        stamps = span(self.cutoff[0], self.frequency, len(rows.index.levels[-1]) + 1)[1:]
        return rows.set_axis(rows.index.set_levels(stamps, level=-1))

    def followed_by(self, rows: pd.DataFrame, longest_gap: int) -> Self:
        """New rows replace the known ones from their first stamp on. Other series stay as they are."""
        if rows.index.nlevels != len(self.levels) or not same_kind(
            self.times, rows.index.get_level_values(-1)
        ):
            raise UserError(
                "The new rows are indexed differently from the earlier ones, which have "
                f"{len(self.levels)} level(s) and times of type {self.times.dtype}. Index them the same way."
            )
        new = self.of(rows, self.frequency)
        joined = {
            key: extended(self.series[key], part, self.frequency, longest_gap) if key in self.series else part
            for key, part in new.series.items()
        }
        return replace(new, series=self.series | joined)

    def panel(self, columns: list[str]) -> Panel:
        step = self.step
        tables = [Table(part.to_numpy(), columns, step=step) for part in self.series.values()]
        return Panel(["/".join(map(str, key)) for key in self.series], tables)

    def futures(self, horizon: int) -> list[pd.Index]:
        """The `horizon` stamps after each series' end."""
        ends = [part.index[-1] for part in self.series.values()]
        after = {end: span(end, self.frequency, horizon + 1)[1:] for end in set(ends)}
        return [after[end] for end in ends]

    def places(self, wanted: pd.Index, is_relative: bool) -> list[np.ndarray]:
        """Where steps ahead, durations or stamps lie after each series' end, counted from 0."""
        if is_relative and wanted.dtype.kind in "iu":
            return [wanted.to_numpy() - 1] * len(self.series)
        ends, found = [part.index[-1] for part in self.series.values()], {}
        for end in set(ends):
            stamps = end + wanted if is_relative else wanted
            found[end] = grid(end, stamps.max(), self.frequency, _FURTHEST).get_indexer(stamps) - 1
            if (found[end] < 0).any():
                raise UserError(f"fh holds {stamps[found[end].argmin()]}, which is not a step after {end}.")
        return [found[end] for end in ends]

    def index_for(self, times: list[pd.Index]) -> pd.Index:
        """The user's kind of index, for these stamps of each series."""
        if len(self.levels) == 1:
            return times[0].rename(self.levels[0])
        lengths = [len(own) for own in times]
        ids = [pd.Index(level).repeat(lengths) for level in zip(*self.series, strict=True)]
        return pd.MultiIndex.from_arrays([*ids, times[0].append(times[1:])], names=self.levels)

    def write(self, folder: Path, rows: int) -> dict[str, Any]:
        """Keep the last rows of each series. The JSON that is returned goes to `read`."""
        # Gaps are filled first, since the value that fills one may lie before these rows.
        tails = [part.ffill().iloc[-rows:] for part in self.series.values()]
        index = self.index_for([tail.index for tail in tails])
        index = index.set_names([f"level {number}" for number in range(index.nlevels)])
        pd.DataFrame(np.concatenate(tails), index).rename(columns=str).to_parquet(folder / _FILE, index=True)
        # Periods carry their own frequency.
        frequency = None if isinstance(self.times, pd.PeriodIndex) else self.frequency
        return {
            "frequency": None if frequency is None else frequency.freqstr,
            "labels": [plain(label) for label in self.labels.tolist()],
            "levels": [plain(level) for level in self.levels],
        }

    @classmethod
    def read(cls, folder: Path, about: dict[str, Any]) -> Self:
        try:
            rows = pd.read_parquet(folder / _FILE).set_axis(about["labels"], axis=1)
        except (OSError, ValueError) as error:
            raise damaged(folder / _FILE, error) from error
        rows.index = rows.index.set_names(about["levels"])
        return cls.of(rows, to_offset(about["frequency"]))


def plain(label: Hashable) -> Hashable:
    """A name that JSON can hold."""
    return label if isinstance(label, str | int | float | None) else str(label)
