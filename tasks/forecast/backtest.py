"""Forecasts from rolling origins at the end of each series, scored beside the baselines."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from vi2d.data import Panel
from vi2d.data.windows import spread
from vi2d.tasks.base import Metrics, Result
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.baselines import naive2, seasonal_naive, without_gaps
from vi2d.tasks.forecast.levels import with_bounds
from vi2d.tasks.forecast.metrics import DECILES, accuracy, coverage, mase_scale, weighted_quantile_loss
from vi2d.tasks.forecast.output import forecast_table
from vi2d.tasks.forecast.report import PICTURED_SERIES, pictured
from vi2d.training.processes import Processes


@dataclass
class Backtest:
    """Each series' rows before its end train. Forecasts start there, and then a horizon later each time."""

    panel: Panel
    ends: np.ndarray
    horizon: int
    period: int | None = None
    n_origins: int = 1

    @property
    def training(self) -> Panel:
        return replace(
            self.panel,
            tables=[table.rows(0, end) for table, end in zip(self.panel.tables, self.ends, strict=True)],
        )


class Scoring:
    """One forecast per series and origin. Arrays are (forecasts × targets, horizon, ...)."""

    def __init__(self, model: BaseForecaster[Any], test: Backtest, processes: Processes) -> None:
        self.model, self.test, self.processes, self.level = model, test, processes, model.config.task.level
        starts = test.ends[:, None] + model.horizon * np.arange(test.n_origins)
        is_made = starts < np.array([[len(table)] for table in test.panel.tables])
        is_made[:, 0] = True
        (self.which, self.origins), self.ends = np.nonzero(is_made), starts[is_made]
        self.tables, targets = [test.panel.tables[number] for number in self.which], model.learned.targets
        self.pasts = [
            table.values[:end, target]
            for table, end in zip(self.tables, self.ends, strict=True)
            for target in targets
        ]
        self.scales = np.array([mase_scale(past, model.learned.period) for past in self.pasts])
        self.truth = np.full((len(self.ends), model.horizon, len(targets)), np.nan)
        for own, table, end in zip(self.truth, self.tables, self.ends, strict=True):
            own[: len(table) - end] = table.values[end : end + model.horizon, targets]

    def result(self, has_ids: bool, in_full: bool) -> tuple[Result, pd.DataFrame]:
        """in_full: with the plain forecast as a baseline, and bounds and steps among the predictions."""
        model, learned, truth = self.model, self.model.learned, _by_target(self.truth)
        quantiles, simple = self._quantiles(plain=False), self._naive_forecasts()
        metrics = self._metrics(_by_target(quantiles))
        baselines = {name: accuracy(forecast, truth, self.scales) for name, forecast in simple.items()}
        if in_full:
            plain = _by_target(
                quantiles if model.is_untrained and not learned.inputs else self._quantiles(plain=True)
            )
            baselines["plain"], simple["plain"] = self._metrics(plain), plain[..., 0]

        origins, own = self.origins.repeat(len(learned.targets)), _by_target(quantiles)
        by_origin = {
            name: [
                accuracy(forecast[at], truth[at], self.scales[at])["mase"]
                for at in origins == np.arange(self.test.n_origins)[:, None]
            ]
            for name, forecast in {model.config.backbone.name: own[..., 0], **simple}.items()
        }
        shown = [
            pictured(self._title(one, has_ids), self.pasts[one], truth[one], own[one, :, :3])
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
        stamps = [
            table.timeline[:end].future(model.horizon)
            for table, end in zip(self.tables, self.ends, strict=True)
        ]
        ids = [self.test.panel.ids[number] for number in self.which] if has_ids else None
        table = forecast_table(
            learned.target_names, ids, stamps, quantiles[..., : 3 if in_full else 1], self.truth, in_full
        )
        return Result(metrics, baselines, picture, notes, n_series), table

    def _quantiles(self, plain: bool) -> np.ndarray:
        model = getattr(self.model, "before_training", self.model) if plain else self.model
        return model.forecast(
            self.tables, [*with_bounds(self.level), *DECILES], self.processes, self.ends, plain
        ).quantiles

    def _metrics(self, quantiles: np.ndarray) -> Metrics:
        truth = _by_target(self.truth)
        return accuracy(quantiles[..., 0], truth, self.scales) | {
            "wql": weighted_quantile_loss(quantiles[..., 3:], truth),
            "coverage": coverage(quantiles[..., 1], quantiles[..., 2], truth),
        }

    def _naive_forecasts(self) -> dict[str, np.ndarray]:
        horizon, period, known = (
            self.model.horizon,
            self.model.learned.period,
            list(map(without_gaps, self.pasts)),
        )
        forecasts = {"naive2": np.stack([naive2(values, horizon, period) for values in known])}
        for name, lag in {"seasonal_naive": period, "last_value": 1}.items():
            ends = np.stack([np.r_[np.full(lag, np.nan), values[-lag:]][-lag:] for values in known])
            forecasts[name] = seasonal_naive(torch.from_numpy(ends)[..., None], lag, horizon)[..., 0].numpy()
        return forecasts

    def _title(self, row: int, has_ids: bool) -> str:
        names = self.model.learned.target_names
        forecast, target = divmod(row, len(names))
        parts = [self.test.panel.ids[self.which[forecast]]] * has_ids + [names[target]] * (
            len(names) > 1 or not has_ids
        )
        start = str(self.tables[forecast].timeline[: self.ends[forecast]].future(1)[0]).removesuffix(
            " 00:00:00"
        )
        return ": ".join(parts) + f", from {start}" * (self.test.n_origins > 1)


def _by_target(values: np.ndarray) -> np.ndarray:
    """(forecasts, horizon, targets, ...) -> (forecasts × targets, horizon, ...)."""
    return values.swapaxes(1, 2).reshape(-1, *values.shape[1:2], *values.shape[3:])
