"""Forecasts from rolling origins at the end of each series, scored beside the baselines."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from vi2d.data import Panel, Table
from vi2d.data.windows import spread
from vi2d.errors import UserError
from vi2d.tasks.base import Metrics, Result
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.baselines import naive2, seasonal_naive, without_gaps
from vi2d.tasks.forecast.levels import MEAN, point_of, with_bounds
from vi2d.tasks.forecast.metrics import DECILES, accuracy, bias, coverage, mase_scale, weighted_quantile_loss
from vi2d.tasks.forecast.notes import stamp_text
from vi2d.tasks.forecast.output import forecast_table, id_columns
from vi2d.tasks.forecast.planning.selection import is_at, present_of
from vi2d.tasks.forecast.planning.series import Histories, SeriesPredictor, ids_of
from vi2d.tasks.forecast.planning.totals import Totals
from vi2d.tasks.forecast.reading import end_of, require_one_target
from vi2d.tasks.forecast.report import PICTURED_SERIES, picture_of
from vi2d.training.processes import Processes

ORIGINS, PANEL_ORIGINS = 20, 3


@dataclass
class Backtest:
    """Each series' rows before its end train. Forecasts start there, and then a horizon later each time.

    whole: the panel as it was read, with the rows ahead and the series that have no values.
    """

    panel: Panel
    ends: np.ndarray
    horizon: int
    period: int | None = None
    n_origins: int = 1
    whole: Panel | None = None

    @classmethod
    def of(cls, panel: Panel, ends: np.ndarray, horizon: int, most_origins: int | None) -> Self:
        lengths = np.array([len(table) for table in panel.tables])
        n_origins = max(1, -(-int((lengths - ends).max()) // horizon))
        return cls(panel, np.minimum(ends, lengths), horizon, None, min(n_origins, most_origins or n_origins))

    @property
    def training(self) -> Panel:
        return replace(
            self.panel,
            tables=[table.rows(0, end) for table, end in zip(self.panel.tables, self.ends, strict=True)],
        )


def with_values(panel: Panel, targets: list[int]) -> Panel:
    """The series that have a value, each up to its last."""
    pasts = {
        name: table.rows(0, end_of(table, targets))
        for name, table in zip(panel.ids, panel.tables, strict=True)
    }
    ids = [name for name, table in pasts.items() if len(table)]
    return replace(panel, ids=ids, tables=[pasts[name] for name in ids])


def require_origins(option: str, count: int | None, horizon: int, tables: list[Table]) -> None:
    if count and count * horizon >= (longest := max(map(len, tables))):
        raise UserError(
            f"{option}{count} needs over {count * horizon} rows, but the longest series has {longest}. "
            "Lower it."
        )


def last_horizons(tables: list[Table], targets: list[int], horizon: int, asked: int | None) -> np.ndarray:
    """Where each test starts. Whole horizons, as asked for or up to a quarter; of a short series, a third."""
    firsts = np.array([np.isnan(table.values[:, targets]).argmin(0).max() for table in tables])
    lengths = np.array([len(table) for table in tables]) - firsts
    counts = (
        np.minimum(asked, (lengths - 1) // horizon)
        if asked
        else np.clip(lengths // (4 * horizon), 1, ORIGINS if len(tables) == 1 else PANEL_ORIGINS)
    )
    return firsts + lengths - np.minimum(counts * horizon, lengths if asked else lengths // 3)


class ScoredForecasts:
    """Forecasts with the values that came true. Its arrays are (forecasts × targets, horizon, ...).

    quantiles: the point forecast, its two bounds, and the DECILES. simple: the baselines' forecasts.
    """

    def __init__(self, model: BaseForecaster[Any], series: Histories, quantiles: np.ndarray) -> None:
        targets, period, horizon = model.learned.targets, model.learned.period, quantiles.shape[1]
        self.series, self.quantiles = series, _by_target(quantiles)
        pairs = list(zip(series.tables, series.ends, strict=True))
        self.pasts = [table.values[:end, target] for table, end in pairs for target in targets]
        self.scales = np.array([mase_scale(past, period) for past in self.pasts])
        self.truth = _padded(
            [table.values[end:, target] for table, end in pairs for target in targets], horizon
        )
        known = list(map(without_gaps, self.pasts))
        self.simple = {"naive2": np.stack([naive2(values, horizon, period) for values in known])}
        for name, lag in {"seasonal_naive": period, "last_value": 1}.items():
            ends = np.stack([np.r_[np.full(lag, np.nan), values[-lag:]][-lag:] for values in known])
            repeated = seasonal_naive(torch.from_numpy(ends)[..., None], lag, horizon)
            self.simple[name] = repeated[..., 0].numpy()
        if model.config.is_bare:
            means = np.array([values[-model.lookback :].mean() for values in known])
            self.simple["window_mean"] = np.tile(means[:, None], horizon)
        self.users = None
        if (column := model.config.data.baseline) and series.tables[0].baseline is not None:
            require_one_target(column, model.learned.target_names)
            self.users = column + "_" * (column in (*self.simple, "plain"))
            self.simple[self.users] = _padded([one.baseline_or_nan[end:] for one, end in pairs], horizon)

    def point_metrics(self, forecast: np.ndarray) -> Metrics:
        return accuracy(forecast, self.truth, self.scales) | {"bias": bias(forecast, self.truth)}

    def metrics(self, quantiles: np.ndarray) -> Metrics:
        return self.point_metrics(quantiles[..., 0]) | {
            "wql": weighted_quantile_loss(quantiles[..., 3:], self.truth),
            "coverage": coverage(quantiles[..., 1], quantiles[..., 2], self.truth),
        }


class Scoring:
    """One forecast per series and origin. level: of the intervals, by default the model's.

    totals: one `ScoredForecasts` per origin, where means were reconciled.
    """

    def __init__(
        self, model: BaseForecaster[Any], test: Backtest, processes: Processes, level: float | None = None
    ) -> None:
        self.model, self.test, self.level = model, test, level or model.config.task.level
        starts = test.ends[:, None] + test.horizon * np.arange(test.n_origins)
        is_made = starts < np.array([[len(table)] for table in test.panel.tables])
        is_made[:, 0] = True
        which, self.origins = np.nonzero(is_made)
        everyone = Histories(ids_of(test.panel), test.panel.tables, test.ends)
        self.series = replace(everyone.at(which), ends=starts[is_made])
        levels = [*with_bounds(self.level, point_of(model.config.task)), *DECILES]
        self.predictor = SeriesPredictor(model, levels, test.horizon, processes)
        quantiles, self._totals = self._quantiles(self.predictor)
        self.scored = ScoredForecasts(model, self.series, quantiles)

    @cached_property
    def totals(self) -> list[ScoredForecasts]:
        return [ScoredForecasts(self.model, *one) for one in self._totals]

    def result(self, has_ids: bool, in_full: bool) -> tuple[Result, pd.DataFrame]:
        """The test figures of the model and the baselines, and the table of test predictions.

        in_full: with the plain forecast as a baseline, and bounds and steps among the predictions.
        """
        model, learned, scored = self.model, self.model.learned, self.scored
        own, truth, simple = scored.quantiles, scored.truth, dict(scored.simple)
        baselines = {name: scored.point_metrics(forecast) for name, forecast in simple.items()}
        if in_full and not model.config.is_bare:
            plain = own
            if learned.inputs or not model.is_untrained:
                start = replace(
                    self.predictor, model=getattr(model, "before_training", model), without_inputs=True
                )
                plain = _by_target(self._quantiles(start)[0])
            baselines["plain"], simple["plain"] = scored.metrics(plain), plain[..., 0]

        origins = self.origins.repeat(len(learned.targets))
        by_origin = {
            name: [
                accuracy(forecast[at], truth[at], scored.scales[at])["mase"]
                for at in origins == np.arange(self.test.n_origins)[:, None]
            ]
            for name, forecast in {model.config.backbone.name: own[..., 0], **simple}.items()
        }
        shown = [
            picture_of(self._title(one, has_ids), scored.pasts[one], truth[one], own[one, :, :3])
            for one in spread(len(truth), PICTURED_SERIES)
        ]
        picture = {"level": self.level, "series": shown, "origins": by_origin, "inputs": learned.input_gains}
        n_series = len(self.test.ends) * len(learned.targets)
        notes = [
            f"{n_series} series, look-back {model.n_rows - 1}, horizon {model.horizon}, "
            f"seasonal period {learned.period}."
        ]
        if unscored := int(np.isnan(truth[origins == 0]).all(axis=1).sum()):
            notes.append(f"{unscored} series have no test values and are not scored.")
        quantiles, actual = (
            one.reshape(len(self.series), -1, *one.shape[1:]).swapaxes(1, 2) for one in (own, truth)
        )
        table = forecast_table(
            learned.target_names,
            id_columns(self.series.ids, self.test.panel.findings, like_input=False) * has_ids,
            self.series.futures(model.horizon),
            quantiles[..., : 3 if in_full else 1],
            {"_actual": actual},
            in_full,
        )
        return Result(scored.metrics(own), baselines, picture, notes, n_series), table

    def _quantiles(self, predictor: SeriesPredictor) -> tuple[np.ndarray, list[tuple[Histories, np.ndarray]]]:
        """Those of the series, and of each origin's totals."""
        forecasts, found = predictor(self.series), []
        if MEAN in predictor.levels:
            # Counted from the end, since a short series has fewer origins.
            rows_left = np.array([len(table) for table in self.series.tables]) - self.series.ends
            for back in np.unique(rows_left)[::-1]:
                own = self.series.at(places := np.flatnonzero(rows_left == back))
                if len(places := places[is_at(own, present_of(own))]) > 1:
                    totals = Totals(predictor)
                    totals.add(self.series, forecasts, places)
                    series, sums = totals.reconcile()
                    found.append((series, sums.values))
        return forecasts.values, found

    def _title(self, row: int, has_ids: bool) -> str:
        names = self.model.learned.target_names
        forecast, target = divmod(row, len(names))
        series = self.series.at([forecast])
        parts = series.panel.ids * has_ids + [names[target]] * (len(names) > 1 or not has_ids)
        return ": ".join(parts) + f", from {stamp_text(series.futures(1)[0][0])}" * (self.test.n_origins > 1)


def _padded(columns: list[np.ndarray], horizon: int) -> np.ndarray:
    """(columns, horizon): the first values of each, and NaN past its end."""
    found = np.full((len(columns), horizon), np.nan)
    for own, column in zip(found, columns, strict=True):
        own[: len(column)] = column[:horizon]
    return found


def _by_target(values: np.ndarray) -> np.ndarray:
    """(forecasts, horizon, targets, ...) -> (forecasts × targets, horizon, ...)."""
    return values.swapaxes(1, 2).reshape(-1, *values.shape[1:2], *values.shape[3:])
