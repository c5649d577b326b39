"""Short forecasting: the split, the test figures and the baselines."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import future_times, load_panel, read_panel, seasonal_period
from vi2d.data.containers import Dataset, Panel, PanelSplit, Precedent
from vi2d.data.windows import spread
from vi2d.errors import UserError
from vi2d.tasks.base import Metrics, Result, Start, Task
from vi2d.tasks.frames import forecast_columns, forecast_picture, frame
from vi2d.tasks.short_forecast.fitting import start_forecaster
from vi2d.tasks.short_forecast.metrics import accuracy, mase_scale, naive2, seasonal_naive, with_owa
from vi2d.tasks.short_forecast.model import ShortForecaster, ShortForecastSettings
from vi2d.tasks.short_forecast.series import FlatSeries, columns_of, filled, require_values

PICTURED_SERIES = 6


class ShortForecastTask(Task[PanelSplit, PanelSplit, ShortForecaster]):
    settings_class = ShortForecastSettings
    model_class = ShortForecaster
    length_key = "lookback"
    headline = "owa"
    has_intervals = True

    def load(self) -> Dataset[PanelSplit]:
        dataset = load_panel(self.config.data)

        def settled(read: Callable[[], PanelSplit]) -> Callable[[], PanelSplit]:
            return lambda: _with_test(self._settle(read()))

        return replace(dataset, entities={name: settled(read) for name, read in dataset.entities.items()})

    def training_part(self, split: PanelSplit) -> PanelSplit:
        return replace(split, test=None)

    def start(self, training: PanelSplit) -> Start[ShortForecaster]:
        return start_forecaster(self.config, self._settle(training), self.processes)

    def evaluate(self, model: ShortForecaster, split: PanelSplit) -> tuple[Result, pd.DataFrame]:
        assert split.test is not None, "`load` holds out the end of each series"
        horizon, period, level = model.horizon, model.facts["period"], self.settings.level
        series, test = (
            columns_of(split.train, model.targets),
            FlatSeries(columns_of(split.test, model.targets)),
        )
        truth = test.future(np.arange(len(test)), np.zeros(len(test), dtype=int), horizon).numpy()
        forecast, scale = model.forecast(series, self.processes)
        half_width = scale * model.intervals.half_width(level).T

        scales = np.array([mase_scale(values, period) for values in series])
        known = [values[~np.isnan(values)] for values in map(filled, series)]
        simple = {
            "naive2": (naive2, period),
            "seasonal_naive": (seasonal_naive, period),
            "last_value": (seasonal_naive, 1),
        }
        baselines = {
            name: accuracy(np.stack([method(values, horizon, lag) for values in known]), truth, scales)
            for name, (method, lag) in simple.items()
        }
        metrics, baselines = _with_owa(accuracy(forecast, truth, scales), baselines)
        inside = (np.abs(forecast - truth) <= half_width)[~np.isnan(truth)]
        metrics["coverage"] = float(inside.mean()) if inside.size and np.isfinite(half_width).all() else None

        names = _series_names(model, split.train)
        pictures = [
            forecast_picture(names[i], series[i], truth[i], forecast[i], half_width[i])
            for i in spread(len(series), PICTURED_SERIES)
        ]
        notes = [
            f"{len(series)} series, look-back {model.lookback}, horizon {horizon}, seasonal period {period}."
        ]
        if unscored := int(np.isnan(truth).all(axis=1).sum()):
            notes.append(f"{unscored} series have no test values and are not scored.")
        result = Result(
            metrics, baselines, {"kind": "forecast", "level": level, "series": pictures}, notes, len(series)
        )
        return result, _table(model, split.train, forecast, truth=truth)

    def predict_file(
        self, model: ShortForecaster, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        like = Precedent.of(model.config.data, model.facts)
        panel, notes = read_panel(path, self.config.data, columns=model.facts["columns"], like=like)
        require_values(panel, model.targets)
        forecast, scale = model.forecast(columns_of(panel, model.targets), self.processes)
        half_width = None if level is None else scale * model.intervals.require(level).T
        return _table(model, panel, forecast, half_width=half_width), notes

    def combine(self, results: list[Result]) -> tuple[Metrics, dict[str, Metrics]]:
        """As in the competition, sMAPE and MASE are averaged over all series before OWA divides them."""
        return _with_owa(*super().combine(results))

    def _settle(self, split: PanelSplit) -> PanelSplit:
        """Fill in the horizon and the period: from the keys, else the set, else the data."""
        tested = max(map(len, split.test.tables)) if split.test else None
        horizon = self.settings.horizon or split.horizon or tested
        if horizon is None:
            raise UserError("Say how many steps to forecast, such as task.horizon=12.")
        if tested is not None and horizon > tested:
            raise UserError(
                f"task.horizon={horizon} needs {horizon} test rows per series, but the longest has {tested}."
            )
        period = self.settings.period or split.period or seasonal_period(max(split.train.tables, key=len))
        return replace(split, horizon=horizon, period=period)


def _with_test(split: PanelSplit) -> PanelSplit:
    """Without a test file, the last horizon of every series that can spare it is the test."""
    if split.test is not None:
        return split
    horizon, ids, tables = split.horizon or 0, split.train.ids, split.train.tables
    if (longest := max(map(len, tables))) < horizon + 2:
        raise UserError(
            f"The longest series has {longest} rows, but a horizon of {horizon} needs {horizon + 2} rows. "
            "Lower task.horizon, or bring longer series."
        )
    spare = [np.isfinite(table.values[:-horizon]).sum(axis=0).min() >= 2 for table in tables]
    ends = [len(table) - horizon * spares for table, spares in zip(tables, spare, strict=True)]
    train = replace(split.train, tables=[table.rows(0, end) for table, end in zip(tables, ends, strict=True)])
    return replace(
        split,
        train=train,
        test=Panel(ids, [table.rows(end, None) for table, end in zip(tables, ends, strict=True)]),
    )


def _with_owa(metrics: Metrics, baselines: dict[str, Metrics]) -> tuple[Metrics, dict[str, Metrics]]:
    benchmark = baselines["naive2"]
    return with_owa(metrics, benchmark), {
        name: with_owa(scores, benchmark) for name, scores in baselines.items()
    }


def _series_names(model: ShortForecaster, panel: Panel) -> list[str]:
    if len(model.targets) == 1:
        return panel.ids
    return [
        f"{series_id}: {model.facts['columns'][target]}"
        for series_id in panel.ids
        for target in model.targets
    ]


def _table(
    model: ShortForecaster, panel: Panel, forecast: np.ndarray, **extras: np.ndarray | None
) -> pd.DataFrame:
    """`horizon` rows per id. Arrays are (series, horizon), in the order of `columns_of`."""

    def by_row(values: Any) -> Any:
        shape = (len(panel.ids), len(model.targets), model.horizon)
        return None if values is None else values.reshape(shape).transpose(0, 2, 1).reshape(-1, shape[1])

    first, *others = (future_times(table, model.horizon) for table in panel.tables)
    names = [model.facts["columns"][target] for target in model.targets]
    columns = forecast_columns(
        names, by_row(forecast), **{key: by_row(values) for key, values in extras.items()}
    )
    return frame([("id", np.repeat(panel.ids, model.horizon)), ("time", first.append(others)), *columns])
