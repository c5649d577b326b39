"""Long forecasting: the split, the test figures and the baselines."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from vi2d.data import future_times, load_forecast, read_table, seasonal_period
from vi2d.data.containers import Dataset, ForecastSplit, Precedent, Table
from vi2d.data.names import listed
from vi2d.data.windows import Windows, spread
from vi2d.errors import UserError
from vi2d.tasks.base import Metrics, Result, Start, Task
from vi2d.tasks.frames import forecast_columns, forecast_picture, frame, stamps, target_indices
from vi2d.tasks.long_forecast.fitting import MIN_LOOKBACK, start_forecaster
from vi2d.tasks.long_forecast.model import LongForecaster, LongForecastSettings

PICTURED_CHANNELS = 6


class LongForecastTask(Task[ForecastSplit, ForecastSplit, LongForecaster]):
    settings_class = LongForecastSettings
    model_class = LongForecaster
    length_key = "lookback"
    headline = "mse"
    has_intervals = True

    def load(self) -> Dataset[ForecastSplit]:
        dataset = load_forecast(self.config.data)
        movable = not dataset.named and self.config.data.test is None

        def checked(read: Callable[[], ForecastSplit]) -> Callable[[], ForecastSplit]:
            return lambda: self._with_room(read(), movable)

        dataset = replace(dataset, entities={name: checked(read) for name, read in dataset.entities.items()})
        if dataset.origin is not None:
            split = dataset.entities[dataset.name]()
            self._require_test_values(split)
            sizes = np.diff([0, split.train_end, split.validation_end, len(split.table)])
            dataset.notes.append("In time order, {:,} rows train, {:,} validate and {:,} test".format(*sizes))
        return dataset

    def training_part(self, split: ForecastSplit) -> ForecastSplit:
        return replace(split, table=split.table.rows(0, split.validation_end))

    def start(self, training: ForecastSplit) -> Start[LongForecaster]:
        _require_rows("training part", training.train_end, self._window)
        return start_forecaster(self.config, training, self.processes)

    def evaluate(self, model: LongForecaster, split: ForecastSplit) -> tuple[Result, pd.DataFrame]:
        lookback, horizon = model.lookback, model.horizon
        rows, truth = (part.to(model.device) for part in model.standardise(split.table.values))
        histories, futures = Windows(rows, lookback), Windows(truth[lookback:], horizon)
        starts = np.arange(split.validation_end - lookback * split.overlap, len(futures))
        half_width = model.intervals.half_width(self.settings.level)
        bound = torch.from_numpy(half_width).float().to(model.device)
        period = self.settings.period or seasonal_period(split.table)
        baselines = _baselines(model, rows, min(period, starts[0] + lookback))

        def sums(batch: np.ndarray) -> Tensor:
            """Per window: values observed, values covered, then each method's squared and absolute error."""
            history, future = histories[batch], futures[batch]
            missing = future.isnan()
            forecasts = [model(history)[0], *(baseline(batch) for baseline in baselines.values())]
            errors = [(forecast - future).abs_().masked_fill_(missing, 0) for forecast in forecasts]
            parts = [
                ~missing,
                (errors[0] <= bound) & ~missing,
                *(part for e in errors for part in (e.square(), e)),
            ]
            return torch.stack([part.sum((1, 2), dtype=torch.float32) for part in parts], dim=1)

        totals = self.processes.map(sums, starts, model.eval_batch_size).double().sum(0)
        coverage, *means = (totals[1:] / totals[0]).tolist()
        scores: list[Metrics] = [
            {"mse": mse, "mae": mae, "n_windows": len(starts)}
            for mse, mae in zip(means[::2], means[1::2], strict=True)
        ]
        scores[0]["coverage"] = None if np.isnan(half_width).any() else coverage

        # Every window is scored, but only those that do not overlap are written.
        written = starts[::horizon]
        forecasts = self.processes.map(
            lambda batch: model(histories[batch])[0], written, model.eval_batch_size
        )
        predictions, picture = _present(
            model, split.table, written + lookback, model.to_units(forecasts), half_width
        )
        notes = [f"Look-back {lookback}, horizon {horizon}, {len(starts)} test windows."]
        return Result(scores[0], dict(zip(baselines, scores[1:], strict=True)), picture, notes), predictions

    def predict_file(
        self, model: LongForecaster, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        like = Precedent.of(model.config.data, model.facts)
        table, notes = read_table(
            path, self.config.data, regular=True, columns=model.facts["columns"], like=like
        )
        empty = np.isnan(table.values).all(axis=0)
        if empty.any():
            names = [table.columns[channel] for channel in np.flatnonzero(empty)]
            raise UserError(f"{path} has no value in {listed(names)} to forecast from. Fill in some rows.")
        half_width = None if level is None else model.intervals.require(level) * model.target_deviation
        columns = forecast_columns(model.target_names, model.forecast(table), half_width)
        return frame([("time", future_times(table, model.horizon)), *columns]), notes

    @property
    def _window(self) -> int:
        return (self.settings.lookback or MIN_LOOKBACK) + self.settings.horizon

    def _require_test_values(self, split: ForecastSplit) -> None:
        targets = target_indices(self.config.data.target, split.table.columns)
        if np.isnan(split.table.values[split.validation_end :, targets]).all():
            raise UserError("The test rows hold no value of the columns to forecast. Cut the empty rows off.")

    def _with_room(self, split: ForecastSplit, movable: bool) -> ForecastSplit:
        """In a user's single file, the borders move back until validation and test each hold a horizon."""
        horizon, n_rows = self.settings.horizon, len(split.table)
        if movable:
            train_share, seen_share = (
                max(border, 1) / n_rows for border in (split.train_end, split.validation_end)
            )
            validation_end = min(split.validation_end, n_rows - horizon)
            split = replace(
                split, train_end=min(split.train_end, validation_end - horizon), validation_end=validation_end
            )
            if split.train_end < self._window:
                needed = (
                    self._window + 2 * horizon,
                    self._window / train_share,
                    (self._window + horizon) / seen_share,
                )
                _require_rows("series", n_rows, max(math.ceil(max(needed)), n_rows + 1))
        part = horizon if split.overlap else self._window
        _require_rows("validation part", split.validation_end - split.train_end, part)
        _require_rows("test part", n_rows - split.validation_end, part)
        return split


def _require_rows(part: str, found: int, needed: int) -> None:
    if found < needed:
        raise UserError(
            f"The {part} has {found} rows, but this look-back and horizon need {needed} rows. "
            "Lower task.horizon or task.lookback, or bring more data."
        )


def _baselines(model: LongForecaster, rows: Tensor, period: int) -> dict[str, Callable[[np.ndarray], Tensor]]:
    """Each maps the windows' first rows to what broadcasts to (batch, horizon, targets)."""
    lookback, targets = model.lookback, rows[:, model.targets]
    histories, seasons = Windows(rows, lookback), Windows(targets, period)
    repeated = torch.arange(model.horizon) % period
    return {
        "last_value": lambda starts: targets[starts + lookback - 1, None],
        "seasonal_naive": lambda starts: seasons[starts + lookback - period][:, repeated],
        "ridge": lambda starts: model.linear(histories[starts]),
    }


def _present(
    model: LongForecaster, table: Table, origins: np.ndarray, forecasts: np.ndarray, half_width: np.ndarray
) -> tuple[pd.DataFrame, dict]:
    """origins: each window's first forecast row. forecasts: (windows, horizon, targets), unscaled."""
    values, half_width = table.values[:, model.targets], half_width * model.target_deviation
    covered = (origins[:, None] + np.arange(model.horizon)).ravel()
    columns = forecast_columns(model.target_names, np.concatenate(forecasts), truth=values[covered])
    steps_ahead = np.tile(np.arange(1, model.horizon + 1), len(origins))
    window = len(origins) // 2
    origin = origins[window]
    series = [
        forecast_picture(
            model.target_names[channel],
            values[:origin, channel],
            values[origin : origin + model.horizon, channel],
            forecasts[window, :, channel],
            half_width[:, channel],
        )
        for channel in spread(len(model.targets), PICTURED_CHANNELS)
    ]
    predictions = frame([("time", stamps(table)[covered]), *columns, ("steps_ahead", steps_ahead)])
    return predictions, {"kind": "forecast", "level": model.settings.level, "series": series}
