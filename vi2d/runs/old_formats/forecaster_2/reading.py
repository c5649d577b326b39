"""From tables to the series that the model reads."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from vi2d.data import Table, Timeline
from vi2d.data.scaling import fill_forward
from vi2d.runs.old_formats.forecaster_2 import calendar, inputs
from vi2d.runs.old_formats.forecaster_2.effects import Sample, gain_and_offset
from vi2d.runs.old_formats.forecaster_2.guards import closed_steps, special_rows, wild_rows
from vi2d.runs.old_formats.forecaster_2.learned import Learned
from vi2d.runs.old_formats.forecaster_2.series import Part, Series

CALENDAR, HOLIDAYS = "the calendar", "holidays"  # beside the columns' names, where inputs are listed


def channel_layout(learned: Learned) -> tuple[int, list[int]]:
    """How many channels a series has, and which of them are targets. Past categories come last, as flags."""
    past = learned.with_role("past")
    if learned.is_panel:
        return 1 + inputs.width(past), [0]
    others = {one.name for one in learned.inputs if one not in past or one.categories is not None}
    numbers = [place for place, name in enumerate(learned.columns) if name not in others]
    flags = inputs.width([one for one in past if one.categories is not None])
    return len(numbers) + flags, [numbers.index(target) for target in learned.targets]


class Reader:
    """without: the inputs to take as missing. wild: (table, row, column) of each reading that was masked."""

    def __init__(self, learned: Learned, settings: Any, without: Collection[str] = ()) -> None:
        self.learned, self.settings, self.without = learned, settings, without
        self.holidays: str | None = getattr(settings, "holidays", None)
        self.wild: list[tuple[int, int, int]] = []
        self._calendars: dict[object, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def series(self, tables: list[Table], ends: np.ndarray, trusted: np.ndarray | None = None) -> Series:
        """Of a table's rows from its end on, only the known inputs are read.

        trusted: per table, the rows that the inputs' effects may be judged by. By default all before its end.
        """
        parts = []
        for number, (table, end) in enumerate(zip(tables, ends.tolist(), strict=True)):
            parts += self._parts(number, table, end, end if trusted is None else int(trusted[number]))
        return Series(parts, channel_layout(self.learned)[1], self.learned.horizon)

    def samples(self, table: Table, end: int, in_logs: bool) -> list[Sample]:
        """Per target, what its inputs' effects are fitted to."""
        table, clock, holidays, _ = self._laid_out(table, end)
        targets, terms = self._believed(0, table, end, holidays), self._terms(table, holidays, in_logs)
        return [Sample(column[:end], terms, clock) for column in targets.T]

    def believed(self, table: Table, end: int, number: int = 0) -> np.ndarray:
        """(rows before the end, targets), without the wild readings."""
        table, _, holidays, _ = self._laid_out(table, end)
        return self._believed(number, table, end, holidays)[:end]

    def _parts(self, number: int, table: Table, end: int, trusted: int) -> list[Part]:
        learned = self.learned
        table, clock, holidays, cycles = self._laid_out(table, end)
        truth = self._believed(number, table, end, holidays)
        recent = slice(max(0, end - learned.context), end)
        bounds, closed = self._bounds(truth[recent]), np.zeros((learned.horizon, truth.shape[1]), bool)
        if learned.is_guarded:
            for target, column in enumerate(table.values[recent][:, learned.targets].T):
                closed[:, target] = closed_steps(column, clock[recent.start :], learned.seasons)

        adjusted, effect = truth, None
        if learned.effects is not None:
            terms = self._terms(table, holidays, learned.effects.in_logs)
            first = max(0, trusted - learned.context)
            effect = np.stack([np.ones_like(truth), np.zeros_like(truth)], axis=-1)
            for target, column in enumerate(truth.T):
                sample = Sample(column[:trusted], terms, clock, first)
                effect[:, target] = np.stack(
                    gain_and_offset(learned.effects, target, sample, learned.seasons, learned.horizon), -1
                )
            adjusted = (truth - effect[..., 1]) / effect[..., 0]
        ahead = [inputs.standardised(one, inputs.read(one, table)) for one in learned.with_role("known")]
        static = [inputs.standardised(one, inputs.read(one, table)) for one in learned.with_role("static")]
        features = np.concatenate([*ahead, holidays, *static, cycles], axis=1)
        past = learned.with_role("past")
        if learned.is_panel:
            others = [inputs.read(one, table) for one in past]
            return [
                Part(
                    np.concatenate([adjusted[:, own], *others], axis=1),
                    truth[:, own],
                    bounds[:, own],
                    closed[:, own],
                    None,
                    features,
                    clock,
                    None if effect is None else effect[:, own],
                )
                for own in (slice(target, target + 1) for target in range(truth.shape[1]))
            ]
        table.values[:, learned.targets] = adjusted
        left_out = {one.name for one in learned.inputs if one not in past or one.categories is not None}
        numbers = table.values[:, [name not in left_out for name in table.columns]]
        channels = np.concatenate(
            [numbers, *(inputs.read(one, table) for one in past if one.categories is not None)], axis=1
        )
        filled = seasonally_filled(adjusted, learned.seasons) if learned.has_ridge else None
        return [Part(channels, truth, bounds, closed, filled, features, clock, effect)]

    def _laid_out(self, table: Table, end: int) -> tuple[Table, np.ndarray, np.ndarray, np.ndarray]:
        """A copy to the horizon's end with only what is known; then its clock, holidays and cycles."""
        learned, n_rows = self.learned, end + self.learned.horizon
        values = np.full((n_rows, len(learned.columns)), np.nan)
        values[:end] = table.values[:end]
        for one in learned.inputs:
            place = learned.columns.index(one.name)
            column = table.values[:n_rows, place]
            if one.name in self.without:
                values[:, place] = np.nan
            elif one.role == "known":
                values[: len(column), place] = column
            elif one.role == "static":
                values[:, place] = column[np.isnan(column).argmin()]
        # Only the values are read from here on, so the table keeps its own timeline.
        return replace(table, values=values, columns=learned.columns), *self._calendar(table.timeline, end)

    def _calendar(self, timeline: Timeline, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series of a panel mostly share their stamps."""
        key = timeline.stamps[0] if calendar.is_dated(timeline) else None, end
        if key not in self._calendars:
            whole = timeline[:end].extended(self.learned.horizon)
            holidays = np.zeros((len(whole), 0), np.float32)
            if self.holidays is not None:
                holidays = calendar.holiday_columns(whole, self.holidays) * (HOLIDAYS not in self.without)
            cycles = calendar.cycle_columns(whole, self.learned.cycles) * (CALENDAR not in self.without)
            self._calendars[key] = calendar.clock(whole), holidays, cycles
        return self._calendars[key]

    def _believed(self, number: int, table: Table, end: int, holidays: np.ndarray) -> np.ndarray:
        """(rows, targets), without the wild readings."""
        learned = self.learned
        targets = table.values[:, learned.targets]
        if learned.is_guarded and not self.settings.keep_wild:
            known = [np.nan_to_num(inputs.read(one, table)) for one in learned.with_role("known")]
            is_special, seasons = (
                special_rows(np.concatenate([holidays, *known], axis=1)[:end]),
                [*learned.seasons],
            )
            if calendar.is_dated(table.timeline) and calendar.step_days(table.timeline) < 28:
                seasons.append(round(365 / calendar.step_days(table.timeline)))
            for target, column in zip(learned.targets, targets.T, strict=True):
                rows = wild_rows(column[:end], seasons, is_special)
                column[rows] = np.nan
                self.wild += [(number, row, target) for row in rows.tolist()]
        return targets

    def _terms(self, table: Table, holidays: np.ndarray, in_logs: bool) -> np.ndarray:
        known = [
            inputs.terms(one, inputs.read(one, table), in_logs) for one in self.learned.with_role("known")
        ]
        return np.concatenate([*known, holidays], axis=1, dtype=np.float64)

    def _bounds(self, recent: np.ndarray) -> np.ndarray:
        """(rows, targets) -> (2, targets)."""
        floor, ceiling = self.settings.floor, self.settings.ceiling
        bounds = np.array(
            [[-np.inf if floor is None else floor], [np.inf if ceiling is None else ceiling]]
        ).repeat(recent.shape[1], 1)
        if floor is None and self.learned.is_guarded and bounds[1, 0] > 0:
            bounds[0, ~((recent < 0).any(0) | np.array(self.learned.was_negative or False))] = 0
        return bounds


def seasonally_filled(values: np.ndarray, seasons: list[int]) -> np.ndarray:
    """(rows, channels): a gap takes the value of the last cycle that has one, or else the last value."""
    if not seasons:
        return fill_forward(values, np.nan)
    padded = np.pad(values, ((0, -len(values) % seasons[0]), (0, 0)), constant_values=np.nan)
    by_cycle = fill_forward(padded.reshape(len(padded) // seasons[0], -1), np.nan)
    return fill_forward(by_cycle.reshape(padded.shape)[: len(values)], np.nan)
