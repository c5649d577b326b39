"""Which series of a file are forecast, and from which step. One that falls short never stops the others."""

from dataclasses import replace
from typing import Any

import numpy as np

from vi2d.data import Panel, Table, Timeline
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.notes import GroupedNotes, stamp_text
from vi2d.tasks.forecast.planning.series import Histories, ids_of
from vi2d.tasks.forecast.reading import end_of

_NO_VALUES = "These series have no values and no future rows, so they are left out"
_NEW = "These series have no history, so their forecasts start from similar series, with wide intervals"
_ENDED = "These series stopped early, so they are left out"
_OWN_END = "These series stopped early, so their forecasts are for the steps after their own last values"
_GAP = "These series lack their latest values, and are forecast for the same steps as the others"
_PLANNED = (
    "These series stopped early but have future rows, so they are forecast at their earlier level. To "
    "leave one out, delete its future rows"
)
_OLD_COLUMN = "These columns ended early, so their latest values are unknown"
_AHEAD = "These series run later than the others. Their extra values are ignored, so that the totals add up"


def with_history(model: BaseForecaster[Any], panel: Panel) -> Histories:
    """Every series, to be forecast from after its last value. One without any ends at row 0."""
    ends = [end_of(table, model.learned.targets) for table in panel.tables]
    if not model.learned.context:  # a model of format 1 goes on from the last row
        ends = [end and len(table) for end, table in zip(ends, panel.tables, strict=True)]
    return Histories(ids_of(panel), panel.tables, np.array(ends))


def present_of(series: Histories) -> Timeline:
    """Up to the step at which a panel ends: the latest that a tenth of its series reach."""
    series = series.at(np.flatnonzero(series.ends))
    stamp = np.sort(series.last_stamps)[-1 - (len(series) - 1) // 10]
    longest = (series.ends * (series.last_stamps == stamp)).argmax()
    return series.tables[longest].timeline[: series.ends[longest]]


def is_at(series: Histories, present: Timeline) -> np.ndarray:
    """(series,): whether each one's forecast starts right after the present."""
    return series.last_stamps == (present.stamps[-1] if present.has_grid else 0)


class Selector:
    """Decides which series are forecast and from which step, and notes why.

    horizon: the steps that are wanted. for_totals: whether all forecasts have to be for the same steps.
    """

    def __init__(self, model: BaseForecaster[Any], present: Timeline, horizon: int, for_totals: bool) -> None:
        self.model, self.learned, self.present, self.horizon = model, model.learned, present, horizon
        self.for_totals, self.future, self.remarks = for_totals, present.future(horizon), GroupedNotes()
        self.known = [self.learned.columns.index(one.name) for one in self.learned.with_role("known")]

    def __call__(self, panel: Panel) -> tuple[Histories, np.ndarray]:
        """The series to forecast, and for each the steps that pass before its first row."""
        series, kept = with_history(self.model, panel), []
        for name, key, table, end, is_current in zip(
            panel.ids, series.ids, series.tables, series.ends, is_at(series, self.present), strict=True
        ):
            if not end:
                found = self._new(name, table)
            else:
                found = (table, end, 0) if is_current else self._off_the_present(name, table, end)
                self._note_columns(name, len(panel.ids) == 1, table, end)
            kept += [] if found is None else [(key, *found)]
        ids, tables, ends, waits = map(list, zip(*kept, strict=True)) if kept else ([], [], [], [])
        return Histories(ids, tables, np.array(ends, int)), np.array(waits, int)

    def _new(self, name: str, table: Table) -> tuple[Table, int, int] | None:
        """Its rows ahead, on the panel's steps."""
        rows = table.timeline.stamps.get_indexer(self.future) if table.timeline.has_grid else np.array([-1])
        self.remarks.add(_NEW if rows.max() >= 0 else _NO_VALUES, name)
        if rows.max() < 0:
            return None
        values = np.full((len(self.present) + self.horizon, len(table.columns)), np.nan)
        values[len(self.present) :][rows >= 0] = table.values[rows[rows >= 0]]
        aligned = replace(table, values=values, timeline=self.present.extended(self.horizon), baseline=None)
        return aligned, len(self.present), int((rows >= 0).argmax())

    def _off_the_present(self, name: str, table: Table, end: int) -> tuple[Table, int, int] | None:
        past, now = table.timeline[:end], self.present.stamps[-1:]
        if past.stamps[-1] > now[0]:
            if self.for_totals and (row := past.stamps.get_indexer(now)[0]) >= 0:
                self.remarks.add(_AHEAD, name)
                return table, row + 1, 0
            return table, end, 0
        silent = int(past.steps_to(now)[0]) if self.for_totals or self.known else 0
        is_planned = self._is_planned(table, end + silent)
        is_pause, last = silent <= self._longest_pause(table, end), f"last at {stamp_text(past.stamps[-1])}"
        if silent and (is_planned or (self.for_totals and is_pause)):
            self.remarks.add(_GAP if is_pause else _PLANNED, name, last)
            return table.followed_by(table.rows(0, 0), max(0, end + silent - len(table))), end + silent, 0
        is_left_out = self.for_totals or (bool(self.known) and not self._is_planned(table, end))
        self.remarks.add(_ENDED if is_left_out else _OWN_END, name, last)
        return None if is_left_out else (table, end, 0)

    def _is_planned(self, table: Table, end: int) -> bool:
        return bool(np.isfinite(table.values[end : end + self.horizon, self.known]).any())

    def _longest_pause(self, table: Table, end: int) -> int:
        """A series may well be silent again for as long as it has been before, or be two steps late."""
        filled = np.flatnonzero(np.isfinite(table.values[:end, self.learned.targets]).any(1))
        return int(np.diff(filled).max(initial=3)) - 1

    def _note_columns(self, series: str, is_alone: bool, table: Table, end: int) -> None:
        """Those that have been empty for longer than ever before, and for more than a horizon."""
        static = [one.name for one in self.learned.with_role("static")]
        for place in np.flatnonzero(np.isnan(table.values[end - 1 :]).all(0)):
            name, seen = self.learned.columns[place], np.flatnonzero(np.isfinite(table.values[:end, place]))
            if not len(seen) and place in self.learned.targets:
                self.remarks.add(f"These series have no value of {name!r}, so its forecast is empty", series)
            elif (
                len(seen)
                and name not in static
                and end - 1 - seen[-1] > np.diff(seen).max(initial=max(self.horizon, 10))
            ):
                last = f"last at {stamp_text(table.timeline.stamps[seen[-1]])}"
                self.remarks.add(_OLD_COLUMN, name, last if is_alone else f"of {series!r}, {last}")
