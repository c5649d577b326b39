"""`task=forecast`: one series or many, tested on their last rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch

from vi2d.data import PANEL, Dataset, Panel, PanelSplit, read_panel
from vi2d.data.files.splits import split_panel
from vi2d.data.windows import spread
from vi2d.errors import UserError
from vi2d.tasks.base import Result, Start, Task
from vi2d.tasks.forecast.baselines import naive2, seasonal_naive, without_gaps
from vi2d.tasks.forecast.fitting import start_forecaster
from vi2d.tasks.forecast.intervals import required, with_bounds
from vi2d.tasks.forecast.metrics import accuracy, mase_scale
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.output import forecast_table
from vi2d.tasks.forecast.plan import Past
from vi2d.tasks.forecast.report import METRICS, PICTURED_SERIES, draw_forecasts, pictured
from vi2d.tasks.forecast.series import require_values
from vi2d.tasks.forecast.settings import ForecastSettings


class ForecastTask(Task[Any, Past, Forecaster]):
    settings_class: ClassVar[type] = ForecastSettings
    model_class = Forecaster
    form = replace(PANEL, split_file=partial(split_panel, by_column=False))
    length_key = "lookback"
    headline = "mase"
    estimator = "Forecaster"
    has_intervals = True

    title, metrics, picture_title = "Forecasting", METRICS, "Forecasts"
    draw = staticmethod(draw_forecasts)
    comparable = ("instance_norm", "level", "linear_path", "lookback")

    by_column = False  # whether each column of a wide table is a series of its own

    def load(self) -> Dataset[Any]:
        dataset = super().load()

        def tested(read: Callable[[], Any]) -> Any:
            return self.with_test(read(), dataset)

        return replace(
            dataset, entities={name: partial(tested, read) for name, read in dataset.entities.items()}
        )

    def with_test(self, split: PanelSplit, dataset: Dataset[Any]) -> PanelSplit:
        """The horizon is the key's, else the set's, else the test file's."""
        tested = max(map(len, split.test.tables)) if split.test else None
        horizon = self.settings.horizon or split.horizon or tested
        if horizon is None:
            raise UserError("Say how many steps to forecast, such as task.horizon=12.")
        if tested is not None and horizon > tested:
            raise UserError(
                f"task.horizon={horizon} needs {horizon} test rows per series, but the longest has {tested}."
            )
        return replace(split, horizon=horizon) if split.test else _held_out(split, horizon)

    def training_part(self, split: Any) -> Past:
        return Past(split.train, split.horizon, split.period)

    def start(self, training: Past) -> Start[Forecaster]:
        return start_forecaster(
            self.config, training, self.by_column or len(training.panel.ids) > 1, self.processes
        )

    def evaluate(self, model: Forecaster, split: Any) -> tuple[Result, pd.DataFrame]:
        horizon, period, targets, level = (
            model.horizon,
            model.learned.period,
            model.learned.targets,
            self.settings.level,
        )
        quantiles = model.forecast(split.train.tables, with_bounds(level), self.processes)
        truth: np.ndarray = np.full(quantiles.shape[:3], np.nan)
        for own, table in zip(truth, split.test.tables, strict=True):
            own[: len(table)] = table.values[:horizon, targets]
        predictions = self._table(model, split.train, quantiles[..., :1], truth)

        series = [table.values[:, target] for table in split.train.tables for target in targets]
        quantiles, truth = (
            quantiles.swapaxes(1, 2).reshape(-1, horizon, 3),
            truth.swapaxes(1, 2).reshape(-1, horizon),
        )
        scales, known = (
            np.array([mase_scale(values, period) for values in series]),
            list(map(without_gaps, series)),
        )
        simple = {"naive2": np.stack([naive2(values, horizon, period) for values in known])}
        for name, lag in {"seasonal_naive": period, "last_value": 1}.items():
            ends = np.stack([np.r_[np.full(lag, np.nan), values[-lag:]][-lag:] for values in known])
            simple[name] = seasonal_naive(torch.from_numpy(ends)[..., None], lag, horizon)[..., 0].numpy()
        metrics = accuracy(quantiles[..., 0], truth, scales)
        inside = ((quantiles[..., 1] <= truth) & (truth <= quantiles[..., 2]))[~np.isnan(truth)]
        metrics["coverage"] = float(inside.mean()) if inside.size and np.isfinite(quantiles).all() else None

        columns = [f": {model.learned.columns[target]}" * (len(targets) > 1) for target in targets]
        names = [name + column for name in split.train.ids for column in columns]
        pictures = [
            pictured(names[i], series[i], truth[i], quantiles[i])
            for i in spread(len(series), PICTURED_SERIES)
        ]
        notes = [
            f"{len(series)} series, look-back {model.lookback}, horizon {horizon}, seasonal period {period}."
        ]
        if unscored := int(np.isnan(truth).all(axis=1).sum()):
            notes.append(f"{unscored} series have no test values and are not scored.")
        baselines = {name: accuracy(forecast, truth, scales) for name, forecast in simple.items()}
        return Result(
            metrics, baselines, {"level": level, "series": pictures}, notes, len(series)
        ), predictions

    def predict_file(
        self, model: Forecaster, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        panel, notes = self.read_later(model, path)
        require_values(panel, model.learned.targets)
        quantiles = model.forecast(panel.tables, with_bounds(level), self.processes)
        return self._table(model, panel, required(quantiles)), notes

    def read_later(self, model: Forecaster, path: Path) -> tuple[Panel, list[str]]:
        like, columns = model.training_file(model.learned.step), model.learned.columns
        return read_panel(path, self.config.data, by_column=self.by_column, columns=columns, like=like)

    def _table(
        self, model: Forecaster, panel: Panel, quantiles: np.ndarray, truth: np.ndarray | None = None
    ) -> pd.DataFrame:
        has_ids = self.by_column or len(panel.ids) > 1 or panel.findings.id is not None
        stamps = [table.timeline.future(model.horizon) for table in panel.tables]
        names = [model.learned.columns[target] for target in model.learned.targets]
        return forecast_table(names, panel.ids if has_ids else None, stamps, quantiles, truth)


def _held_out(split: PanelSplit, horizon: int) -> PanelSplit:
    """The last horizon of every series that can spare it is the test."""
    tables = split.train.tables
    if (longest := max(map(len, tables))) < horizon + 2:
        raise UserError(
            f"The longest series has {longest} rows, but a horizon of {horizon} needs {horizon + 2} rows. "
            "Lower task.horizon, or bring longer series."
        )
    ends = [
        (table, len(table) - horizon * (np.isfinite(table.values[:-horizon]).sum(0).min() >= 2))
        for table in tables
    ]
    train = replace(split.train, tables=[table.rows(0, end) for table, end in ends])
    test = replace(split.train, tables=[table.rows(end, None) for table, end in ends])
    return PanelSplit(train, test, horizon, split.period)
