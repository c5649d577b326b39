"""The rows that a forecaster has seen: tables for the model, and the user's names for the way back."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from vi2d.data import Inputs, Panel, Table, Timeline
from vi2d.data.frames.columns import channel_names
from vi2d.data.frames.inputs import JoinedFrames
from vi2d.data.frames.tables import as_stamps, regular_tables, timeline_of
from vi2d.errors import UserError
from vi2d.training.storage import damaged

_FILE = "history.parquet"

Id = tuple[Hashable, ...]  # the index levels before time; () for a single series


@dataclass
class History:
    """The rows of each series that a forecaster has seen.

    labels, levels: the user's names of y's columns and of the index. time_type: that of the stamps.
    """

    series: dict[Id, Table]
    labels: pd.Index
    levels: list[Hashable]
    time_type: Any
    is_updated: bool = False

    @classmethod
    def of(cls, given: JoinedFrames, tally: Counter[str], like: Timeline | None = None) -> Self:
        """The history that these rows make. like: the earlier rows' timeline."""
        index, series = given.rows.index, regular_tables(given.rows, given.inputs, tally, like)
        return cls(series, given.labels, list(index.names), index.get_level_values(-1).dtype)

    @property
    def panel(self) -> Panel:
        return Panel(["/".join(map(str, key)) or "y" for key in self.series], list(self.series.values()))

    @property
    def timeline(self) -> Timeline:
        """That of the series that ends last."""
        return max((table.timeline for table in self.series.values()), key=lambda one: one.stamps[-1])

    @property
    def cutoff(self) -> pd.Index:
        timeline = self.timeline
        return (
            self._as_given(timeline.stamps[-1:])
            if isinstance(self.time_type, pd.PeriodDtype)
            else timeline.last_stamp()
        )

    def continuing(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows that came as an array, and so without stamps, stamped to follow the latest one."""
        if rows.index.nlevels == 1:
            return rows.set_axis(self._as_given(self.timeline.future(len(rows))))
        stamps = self._as_given(self.timeline.future(len(rows.index.levels[-1])))
        return rows.set_axis(rows.index.set_levels(stamps, level=-1))

    def followed_by(self, given: JoinedFrames, longest_gap: int, tally: Counter[str]) -> Self:
        """New rows replace the known ones from their first stamp on. Other series stay as they are."""
        rows = given.rows
        if rows.index.nlevels != len(self.levels) or _kind(self.time_type) != _kind(
            rows.index.get_level_values(-1).dtype
        ):
            raise UserError(
                "The new rows are indexed differently from the earlier ones, which have "
                f"{len(self.levels)} level(s) and times of type {self.time_type}. Index them the same way."
            )
        new = self.of(given, tally, self.timeline)
        joined = {key: _joined(self.series.get(key), table, longest_gap) for key, table in new.series.items()}
        return replace(new, series=self.series | joined)

    def places(self, wanted: pd.Index, is_relative: bool) -> list[np.ndarray]:
        """Where steps ahead, durations or stamps lie after each series' end, counted from 0."""
        if is_relative and wanted.dtype.kind in "iu":
            return [wanted.to_numpy() - 1] * len(self.series)
        found = {}
        for end, timeline in {
            table.timeline.stamps[-1]: table.timeline for table in self.series.values()
        }.items():
            stamps = self._as_given(timeline.stamps[-1:])[0] + wanted if is_relative else wanted
            found[end] = timeline.steps_to(as_stamps(stamps)) - 1
            if (found[end] < 0).any():
                raise UserError(f"fh holds {stamps[found[end].argmin()]}, which is not a step after {end}.")
        return [found[table.timeline.stamps[-1]] for table in self.series.values()]

    def index_for(self, times: list[pd.Index], keys: list[Id] | None = None) -> pd.Index:
        """The user's kind of index, for these stamps of each series. keys: by default those of all."""
        stamps = self._as_given(times[0].append(times[1:]) if times[1:] else times[0])
        if len(self.levels) == 1:
            return stamps.rename(self.levels[0])
        ids = [
            pd.Index(level).repeat(list(map(len, times))) for level in zip(*keys or self.series, strict=True)
        ]
        return pd.MultiIndex.from_arrays([*ids, stamps], names=self.levels)

    def write(self, folder: Path, kept: Callable[[Table], Table]) -> dict[str, Any]:
        """Write what is `kept` of each series. The JSON that is returned goes to `read`."""
        tails = list(map(kept, self.series.values()))
        index = self.index_for([table.timeline.stamps for table in tails])
        index = index.set_names([f"level {number}" for number in range(index.nlevels)])
        pd.DataFrame(np.concatenate([table.values for table in tails]), index).rename(columns=str).to_parquet(
            folder / _FILE, index=True
        )
        return {
            "frequency": self.timeline.frequency and self.timeline.frequency.freqstr,
            "columns": tails[0].columns,
            "step": self.timeline.step,
            "labels": [plain(label) for label in self.labels.tolist()],
            "levels": [plain(level) for level in self.levels],
        }

    @classmethod
    def read(cls, folder: Path, about: dict[str, Any], inputs: Inputs) -> Self:
        try:
            rows = pd.read_parquet(folder / _FILE).set_axis(
                about.get("columns") or channel_names(about["labels"]), axis=1
            )
        except (OSError, ValueError) as error:
            raise damaged(folder / _FILE, error) from error
        times, frequency = rows.index.get_level_values(-1), to_offset(about["frequency"])
        like = (
            Timeline(times, about["step"], True, frequency)
            if "step" in about
            else timeline_of(times, 1, None, frequency)
        )
        return cls.of(
            JoinedFrames(rows.rename_axis(about["levels"]), pd.Index(about["labels"]), inputs),
            Counter(),
            like,
        )

    def _as_given(self, stamps: pd.Index) -> pd.Index:
        if isinstance(self.time_type, pd.PeriodDtype):
            return stamps.to_period(self.time_type.freq)
        return stamps if stamps.dtype == self.time_type else stamps.astype(self.time_type)


def plain(label: Hashable) -> Hashable:
    """A name that JSON can hold."""
    return label if isinstance(label, str | int | float | None) else str(label)


def _kind(time_type: Any) -> object:
    """Stamps of the same kind can be compared."""
    if isinstance(time_type, pd.PeriodDtype):
        return time_type
    return isinstance(time_type, pd.DatetimeTZDtype), time_type.kind in "iu"


def _joined(known: Table | None, new: Table, longest_gap: int) -> Table:
    """The known rows from before the new ones, then those. After a longer gap only the new ones count."""
    first = new.timeline.stamps[0]
    before = known and known.rows(0, known.timeline.stamps.searchsorted(first))
    if not before or first > before.timeline.future(longest_gap + 1)[-1]:
        return new
    if not (distance := before.timeline.steps_to(new.timeline.stamps[:1])[0]):
        raise UserError(f"{first} lies between the steps of the earlier rows. Resample the new rows.")
    return before.followed_by(new, distance - 1)
