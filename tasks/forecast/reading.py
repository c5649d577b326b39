"""From tables to the windows that a forecaster reads."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from vi2d.data import Panel, Table, Timeline, calendar, match_columns
from vi2d.data.names import listed
from vi2d.data.readers.panels import WIDE_COLUMN
from vi2d.errors import UserError
from vi2d.tasks.config import Config
from vi2d.tasks.forecast import inputs
from vi2d.tasks.forecast.cycles import DAY, keys_of, step_seconds
from vi2d.tasks.forecast.guards import closed_steps, special_rows, unexplained, wild_rows
from vi2d.tasks.forecast.holidays import holiday_table
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.settings import CommonSettings
from vi2d.tasks.forecast.window import Window

HOLIDAYS = "holidays"  # beside the columns' names, where inputs are listed


def targets_of(config: Config, panel: Panel) -> list[int]:
    """`data.target`, or else every column of numbers that is not declared an input."""
    table = panel.tables[0]
    helpers = {*table.inputs.known, *table.inputs.static, *table.inputs.categories}
    others = [place for place, name in enumerate(table.columns) if name not in helpers]
    # Where each column of a wide table has become a series, `data.target` has already chosen among them.
    by_column = [table.columns[place] for place in others] == [WIDE_COLUMN] and panel.findings.id is None
    if by_column or not config.data.target:
        if not others:
            raise UserError(
                "Every column is an input, so there is nothing to forecast. Name one in data.target."
            )
        return others
    return list(dict.fromkeys(match_columns(config.data.target, table.columns)))


def require_one_target(baseline: str | None, names: list[str]) -> None:
    if baseline and len(names) > 1:
        raise UserError(
            f"data.baseline is the forecast of one column, but {listed(names)} are forecast. Name that one "
            "in data.target."
        )


def require_values(panel: Panel, targets: list[int]) -> None:
    """Each target needs a value in some series."""
    for target in targets:
        if all(np.isnan(table.values[:, target]).all() for table in panel.tables):
            subject = "No series has a" if len(panel.ids) > 1 else f"The series {panel.ids[0]!r} has no"
            raise UserError(
                f"{subject} value in {panel.tables[0].columns[target]!r} to forecast from. Fill in some "
                "rows, or leave it out."
            )


def end_of(table: Table, targets: list[int]) -> int:
    """The row after the last that holds a target. Later ones are the future."""
    filled = np.flatnonzero(~np.isnan(table.values[:, targets]).all(axis=1))
    return int(filled[-1]) + 1 if len(filled) else 0


class Dates(NamedTuple):
    """As in `Window`, for one series."""

    time: np.ndarray | None
    holidays: np.ndarray | None = None
    holiday_numbers: np.ndarray | None = None


@dataclass
class Series:
    """One table, or in a panel one of its targets. Its rows go on for a horizon past its `length`.

    closed: (horizon, targets), the future steps that never have a value. The others are as in `Window`.
    """

    targets: np.ndarray
    others: np.ndarray
    dates: Dates
    was_negative: np.ndarray
    closed: np.ndarray
    length: int


class SeriesReader:
    """Turns tables into the series that a forecaster reads.

    without: the inputs to take as missing. wild: (table, row, column) of each reading that was masked.
    """

    def __init__(self, learned: Learned, settings: CommonSettings, without: Collection[str] = ()) -> None:
        self.learned, self.settings, self.without = learned, settings, without
        self.wild: list[tuple[int, int, int]] = []
        self._dates: dict[object, Dates] = {}

    def series(self, tables: list[Table], ends: Sequence[int] | np.ndarray) -> list[Series]:
        """Of a table's rows from its end on, only the known inputs are read."""
        learned, found = self.learned, []
        was_negative = np.array(learned.was_negative or [False] * len(learned.targets))
        parts = (
            [slice(one, one + 1) for one in range(len(was_negative))] if learned.is_panel else [slice(None)]
        )
        for number, (table, end) in enumerate(zip(tables, map(int, ends), strict=True)):
            targets = np.full((end + learned.horizon, len(learned.targets)), np.nan)
            targets[:end] = table.values[:end, learned.targets]
            others, dates = self._others(table, end), self._dates_of(table.timeline, end)
            closed = self._closed(targets, dates, end)
            if learned.is_guarded and not self.settings.keep_wild:
                self._mask_wild(number, targets[:end], others[:end], dates)
            found += [
                Series(targets[:, own], others, dates, was_negative[own], closed[:, own], end)
                for own in parts
            ]
        return found

    def _others(self, table: Table, end: int) -> np.ndarray:
        learned, n_rows = self.learned, end + self.learned.horizon
        values = np.full((n_rows, len(places := learned.others)), np.nan)
        values[:end] = table.values[:end, places]
        for column, one in enumerate(learned.inputs):
            given = inputs.numbered(one, table)[:n_rows]
            if one.name in self.without:
                values[:, column] = np.nan
            elif one.role == "static":
                values[:, column] = given[np.isnan(given).argmin()]
            else:
                known = given if one.role == "known" else given[:end]
                values[: len(known), column] = known
        return values

    def _dates_of(self, timeline: Timeline, end: int) -> Dates:
        """The series of a panel mostly share their stamps."""
        place: str | None = getattr(self.settings, "holidays", None)
        if not (calendar.is_dated(timeline) and isinstance(self.learned.step, str)):
            if place is not None:
                raise UserError(
                    "task.holidays needs rows with dates. Name their column with data.time, or index by them."
                )
            return Dates(None)
        if (key := (timeline.stamps[0], end)) not in self._dates:
            whole = timeline[:end].extended(self.learned.horizon)
            dates = Dates(time := calendar.local_seconds(whole))
            if place is not None:
                years = range(whole.stamps[0].year - 1, whole.stamps[-1].year + 2)
                table = holiday_table(place, years, tuple(self.learned.holidays))
                found = table.columns(torch.from_numpy(time)[None], self.learned.step)
                dates = Dates(time, *(one[0].numpy() * (HOLIDAYS not in self.without) for one in found))
            self._dates[key] = dates
        return self._dates[key]

    def _closed(self, targets: np.ndarray, dates: Dates, end: int) -> np.ndarray:
        learned, first = self.learned, max(0, end - self.learned.context)
        closed = np.zeros((learned.horizon, targets.shape[1]), bool)
        if learned.is_guarded and np.isnan(targets[first:end]).any():
            time = None if dates.time is None else torch.from_numpy(dates.time[None, first:])
            for season in (one for one in learned.seasons if one.kind in ("rows", "clock")):
                phases = keys_of(season, len(targets) - first, time, learned.step)[0].numpy()
                for target, column in enumerate(targets[first:end].T):
                    closed[:, target] |= closed_steps(column, phases, season.period)
        return closed

    def _mask_wild(self, number: int, targets: np.ndarray, others: np.ndarray, dates: Dates) -> None:
        def known_inputs() -> np.ndarray:
            columns = inputs.columns(self.learned, torch.from_numpy(others), "known")
            known = [
                one.where(~one.isnan(), one.nanmedian(0).values).nan_to_num().numpy() for _, one in columns
            ]
            known += [] if dates.holidays is None else [dates.holidays[: len(others)]]
            return np.concatenate([others[:, :0], *known], axis=1)

        periods: list[float] = [season.period for season in self.learned.seasons]
        if dates.time is not None and (step := step_seconds(self.learned.step) / DAY) < 28:
            periods += [round(365 / step), *[30.5 / step] * (step <= 1)]
        for target, column in zip(self.learned.targets, targets.T, strict=True):
            rows = wild_rows(column, periods, lambda: special_rows(known_inputs()))
            if len(rows) and (known := known_inputs()).size:
                rows = unexplained(rows, column, known)
            column[rows] = np.nan
            self.wild += [(number, row, target) for row in rows.tolist()]


def window_of(series: Sequence[Series], ends: Sequence[int] | np.ndarray, most_rows: int) -> Window:
    """Each one's last rows before its end, and a horizon after it with the known inputs."""
    horizon, n_past = len(series[0].closed), min(int(max(ends)), most_rows)

    def stacked(
        arrays: Sequence[np.ndarray | None], padding: float | None, future: bool = True
    ) -> torch.Tensor:
        first = arrays[0]
        assert first is not None
        found = np.full((len(arrays), n_past + horizon, *first.shape[1:]), padding or 0, first.dtype)
        for own, array, end in zip(found, arrays, ends, strict=True):
            assert array is not None
            start, rows = max(0, n_past - end), array[max(0, end - n_past) : end + horizon * future]
            own[start : start + len(rows)] = rows
            if padding is None:  # stamps go back at the first step
                own[:start] = rows[0] - (rows[1] - rows[0]) * np.arange(start, 0, -1)
        return torch.from_numpy(found)

    time, holidays, numbers = (
        None if any(part is None for part in parts) else stacked(parts, padding)
        for parts, padding in zip(zip(*(one.dates for one in series), strict=True), (None, 0, 0), strict=True)
    )
    return Window(
        stacked([one.targets for one in series], np.nan, future=False),
        stacked([one.others for one in series], np.nan),
        torch.arange(n_past + horizon) >= n_past - torch.tensor(np.asarray(ends))[:, None],
        time,
        holidays,
        numbers,
        torch.from_numpy(np.stack([one.was_negative for one in series])),
        horizon,
    )


def similar_batches(sizes: np.ndarray, budget: int, most: int | None = None) -> Iterator[np.ndarray]:
    """The places of `sizes`, largest first, in batches that fill the budget once they are padded alike."""
    order = np.argsort(-sizes, kind="stable")
    while len(order):
        largest = sizes[order[0]]
        count = min(max(1, budget // largest), most or len(order))
        count = max(int((sizes[order[:count]] > 0.7 * largest).sum()), min(count, budget // 8 // largest))
        yield order[:count]
        order = order[count:]
