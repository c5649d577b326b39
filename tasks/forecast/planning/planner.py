"""A panel's forecasts as tables, with the totals, parts and notes that were asked for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import Panel
from vi2d.data.names import listed
from vi2d.errors import UserError
from vi2d.tasks.forecast import notes
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.levels import MEAN, point_of, required, with_bounds
from vi2d.tasks.forecast.output import forecast_table, id_columns
from vi2d.tasks.forecast.planning.explaining import parts_of
from vi2d.tasks.forecast.planning.groups import require_own_ids
from vi2d.tasks.forecast.planning.selection import Selector, is_at, present_of, with_history
from vi2d.tasks.forecast.planning.series import Histories, Id, SeriesForecasts, SeriesPredictor, label_of
from vi2d.tasks.forecast.planning.totals import Totals
from vi2d.tasks.forecast.reading import require_values
from vi2d.training.processes import Processes

SKEWED = 0.2  # of the medians' sum: how much further the intervals reach up than down
_OFF_THE_STEPS = "These series have other time steps than the rest, so they are left out of the totals"


@dataclass(frozen=True)
class Request:
    """What the user has asked to get from a forecast.

    level: of the intervals in the table, if it has any. like_input: the user's own id and time columns.
    needs_plan: whether a known input that no series has ahead is an error.
    """

    horizon: int
    level: float | None = None
    totals: bool = False
    explain: bool = False
    like_input: bool = False
    has_report: bool = False
    needs_plan: bool = True


@dataclass
class PlannedBatch:
    """What is kept of some forecast series. before: (series, targets), the last horizon's sums."""

    ids: list[Id]
    stamps: list[pd.Index]
    forecasts: SeriesForecasts
    before: np.ndarray


class Planner:
    """Forecasts a panel batch by batch, and collects the totals and the notes.

    sample: the panel; or, of one that comes in batches, some series from all over it.

    After `tables`, `first` holds the first batch, `summed` the totals, and for a report `batches` holds all.
    """

    def __init__(
        self, model: BaseForecaster[Any], sample: Panel, request: Request, processes: Processes, has_ids: bool
    ) -> None:
        self.learned, self.request, self.has_ids = model.learned, request, has_ids
        require_values(sample, model.learned.targets)
        self.findings, present = sample.findings, present_of(with_history(model, sample))
        self.select = Selector(model, present, request.horizon, request.totals)
        self.sample, _ = Selector(model, present, request.horizon, request.totals)(sample)
        self.remarks, self.wild, self.n_closed = self.select.remarks, list[str](), 0
        self.others: dict[str, None] = {}

        self.level = model.config.task.level if request.level is None else request.level
        self.has_bounds = request.level is not None or request.has_report
        levels = with_bounds(self.level if self.has_bounds else None, point_of(model.config.task))
        self.is_mean, is_panel = levels[0] == MEAN, len(sample.ids) > 1
        levels += [MEAN] * (request.has_report and is_panel and not self.is_mean)
        self.predictor = SeriesPredictor(model, levels, request.horizon, processes, peers=self.sample)
        self.totals = Totals(self.predictor) if MEAN in levels and (is_panel or request.totals) else None
        self.batches: list[PlannedBatch] = []
        self.first: tuple[Histories, SeriesForecasts] | None = None
        self.summed: tuple[Histories, SeriesForecasts] | None = None

    def tables(self, panels: Iterable[Panel]) -> Iterator[pd.DataFrame]:
        """One per panel, and one of the totals. Medians are handed on at once, and means wait for all."""
        for panel in panels:
            series, waits = self.select(panel)
            if len(series):
                batch = self._forecast(series, waits)
                self.batches += [batch] * (self.totals is not None or self.request.has_report)
                if not self.is_mean or self.totals is None:
                    yield self._table(batch)
        if self.totals is not None and self.totals.ids:
            self.summed = self.totals.reconcile()
            if self.is_mean:
                yield from map(self._table, self.batches)
            if self.request.totals:
                yield self._table(self.kept(*self.summed))

    def notes(self, in_full: bool = False) -> list[str]:
        """Call it after `tables`. in_full: name every series and reading."""
        wild = notes.wild_notes(self.wild, in_full or self.request.explain)
        return [*self.remarks.notes(in_full), *wild, *notes.closed_notes(self.n_closed), *self.others]

    def _forecast(self, series: Histories, waits: np.ndarray) -> PlannedBatch:
        found, learned, panel = self.predictor(series), self.learned, series.panel
        if np.isnan(found.values[..., np.equal(self.predictor.levels, MEAN)]).any():
            raise UserError(
                "This model's validation set was too small to give means and totals. Train it again."
            )
        required(found.values[..., : 3 if self.request.level else 1])
        self.n_closed += int((found.is_empty & series.has_values(learned.targets)[:, None]).sum())
        found.is_empty |= (np.arange(self.request.horizon) < waits[:, None])[..., None]
        self._check_plans(series, np.asarray(~found.is_empty.all(-1)))
        self.wild += notes.wild_readings(panel, found.wild)
        said = notes.unseen_notes(learned, panel, series.ends)
        said += notes.unused_future_notes(learned, panel, series.ends)
        said += notes.unusual_notes(learned, series.tables, series.ends) + self._skew_notes(found)
        self.others |= dict.fromkeys(said)
        if self.request.explain:
            found.parts = parts_of(self.predictor, series, found.values[..., 0])
        if self.totals is not None:
            is_member = is_at(series, self.select.present)
            if self.request.totals:
                require_own_ids(series.ids)
                for number in np.flatnonzero(~is_member):
                    self.remarks.add(_OFF_THE_STEPS, panel.ids[number])
            self.totals.add(series, found, np.flatnonzero(is_member))
        self.first = self.first or (series, found)
        return self.kept(series, found)

    def kept(self, series: Histories, forecasts: SeriesForecasts) -> PlannedBatch:
        horizon, targets = self.request.horizon, self.learned.targets
        before = np.full((len(series), len(targets)), np.nan)
        for own, table, end, is_empty in zip(
            before, series.tables, series.ends, forecasts.is_empty, strict=True
        ):
            if self.request.has_report and end >= horizon:
                latest = table.values[end - horizon : end, targets]
                # A sum with gaps would make the forecast look like growth.
                own[:] = np.where(np.isnan(latest).sum(0) > is_empty.sum(0), np.nan, np.nansum(latest, 0))
        return PlannedBatch(series.ids, series.futures(horizon), forecasts, before)

    def _check_plans(self, series: Histories, is_needed: np.ndarray) -> None:
        missing = notes.missing_plans(self.learned, series.tables, series.ends, is_needed)
        names, is_lacking = np.array([one.name for one in self.learned.with_role("known")]), missing.max(1)
        for place in np.flatnonzero(is_lacking.all(0)).tolist():
            if self.request.needs_plan and self._sample_lacks(place):
                stamp = series.at([0]).futures(self.request.horizon)[0][missing[0, :, place].argmax()]
                of_series = f" of {label_of(series.ids[0])!r}" * (len(self.sample) > 1)
                raise UserError(
                    f"The known input {str(names[place])!r}{of_series} has no value for the future time "
                    f"{stamp}. Give it for every step to forecast, in rows at the end whose targets are "
                    f"empty.{self._hint(series)}"
                )
        for number in np.flatnonzero(is_lacking.any(1)):
            lacking = listed(names[is_lacking[number]].tolist())
            sentence = f"These series lack {lacking} at some future steps, so average values are used there"
            self.remarks.add(sentence, label_of(series.ids[number]))

    def _hint(self, series: Histories) -> str:
        """A further column that is filled in the rows ahead makes them look like history."""
        last = series.tables[0].values[series.ends[0] - 1, self.learned.targets]
        filled = [
            name for name, cell in zip(self.learned.target_names, last, strict=True) if np.isfinite(cell)
        ]
        hint = f" The last rows hold {listed(filled)}, which is a target unless data.target names others."
        return hint * (0 < len(filled) < len(last))

    def _sample_lacks(self, place: int) -> bool:
        is_needed = np.ones((len(self.sample), self.request.horizon), bool)
        missing = notes.missing_plans(self.learned, self.sample.tables, self.sample.ends, is_needed)
        return bool(missing[..., place].any(1).all())

    def _skew_notes(self, found: SeriesForecasts) -> list[str]:
        if self.is_mean or not self.has_bounds or len(found.values) == 1:
            return []
        median, lower, upper = found.values[~found.is_empty, :3].sum(0)
        note = "These forecasts are medians, so their sum is below the expected total. Use task.point=mean."
        return [note] * bool(upper + lower - 2 * median > SKEWED * median >= 0)

    def _table(self, batch: PlannedBatch) -> pd.DataFrame:
        found, like_input, more = batch.forecasts, self.request.like_input, {}
        if found.parts is not None:
            endings = ["_base", *(f"_from_{one.name}" for one in self.learned.with_role("known"))]
            parts = np.where(found.is_empty[..., None], np.nan, found.parts)
            more = dict(zip(endings, np.moveaxis(parts, -1, 0), strict=True))
        return forecast_table(
            self.learned.target_names,
            id_columns(batch.ids, self.findings, like_input) * self.has_ids,
            batch.stamps,
            found.shown[..., : 3 if self.request.level else 1],
            more,
            time=(like_input and self.findings.time) or "time",
        )
