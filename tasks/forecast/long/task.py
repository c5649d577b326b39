"""`task=long_forecast`: the papers' protocol, which scores every window of one series' last part."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from vi2d.data import LONG_SERIES, Dataset, ForecastSplit, Panel, read_table
from vi2d.data.calendar import is_dated
from vi2d.data.cells.sheet import Sheet
from vi2d.data.windows import spread
from vi2d.errors import UserError
from vi2d.tasks.base import Result, Start
from vi2d.tasks.forecast.baselines import seasonal_naive
from vi2d.tasks.forecast.levels import with_bounds
from vi2d.tasks.forecast.long.fitting import require_rows, start_as_in_papers
from vi2d.tasks.forecast.long.model import LongForecaster, Scaled
from vi2d.tasks.forecast.long.ridge import MIN_LOOKBACK
from vi2d.tasks.forecast.metrics import DECILES, bias, weighted_quantile_loss
from vi2d.tasks.forecast.output import forecast_table
from vi2d.tasks.forecast.reading import SeriesReader, require_values, targets_of, window_of
from vi2d.tasks.forecast.report import PICTURED_SERIES, picture_of
from vi2d.tasks.forecast.settings import LongSettings
from vi2d.tasks.forecast.sizing import TrainingPanel
from vi2d.tasks.forecast.task import ForecastTask
from vi2d.tasks.forecast.window import bounds_of


class LongForecastTask(ForecastTask):
    settings_class, form = LongSettings, LONG_SERIES
    title, headline, shown = "Long forecasting", "mse", ("mse", "mae", "coverage")
    model_class, default_backbone = LongForecaster, "vi2d"
    starts_from, takes_forecaster = None, False

    @classmethod
    def is_comparable(cls, setting: str, source: str) -> bool:
        # PEMS windows do not look back into the training rows, so there the look-back moves them.
        return setting in cls.comparable and not (setting == "lookback" and source.lower().startswith("pems"))

    def load(self) -> Dataset[ForecastSplit]:
        dataset = super().load()
        if not dataset.named:
            split = dataset.entities[dataset.name]()
            targets = targets_of(self.config, Panel([""], [split.table]))
            if np.isnan(split.table.values[split.validation_end :, targets]).all():
                raise UserError(
                    "The test rows hold no value of the columns to forecast. Remove the empty rows."
                )
            sizes = np.diff([0, split.train_end, split.validation_end, len(split.table)])
            dataset.notes.append(
                "In time order, {:,} rows are for training, {:,} for validation and {:,} for testing".format(
                    *sizes
                )
            )
        return dataset

    def with_test(self, split: Any, dataset: Dataset[Any]) -> Any:
        """In a user's single file, the borders move back until validation and test each hold a horizon."""
        horizon, n_rows = self.settings.horizon, len(split.table)
        window = (self.settings.lookback or MIN_LOOKBACK) + horizon
        if not dataset.named and self.config.data.test is None:
            train_share, seen_share = (
                max(border, 1) / n_rows for border in (split.train_end, split.validation_end)
            )
            validation_end = min(split.validation_end, n_rows - horizon)
            split = replace(
                split, train_end=min(split.train_end, validation_end - horizon), validation_end=validation_end
            )
            if split.train_end < window:
                needed = (
                    window + 2 * horizon,
                    window / train_share,
                    (window + horizon) / seen_share,
                )
                require_rows("series", n_rows, max(math.ceil(max(needed)), n_rows + 1))
        part = horizon if split.overlap else window
        require_rows("validation part", split.validation_end - split.train_end, part)
        require_rows("test part", n_rows - split.validation_end, part)
        return split

    def training_part(self, split: ForecastSplit) -> TrainingPanel:
        panel, is_named = (
            Panel([""], [split.table.rows(0, split.validation_end)]),
            not split.table.findings.readings,
        )
        return TrainingPanel(panel, self.settings.horizon, None, split.train_end, split.overlap, is_named)

    def all_rows(self, split: ForecastSplit) -> None:
        return None

    def start(self, training: TrainingPanel) -> Start[LongForecaster]:
        return start_as_in_papers(self.config, training, self.processes)

    def additions(self, model: Any) -> list[str]:
        used = {
            "a ridge regression on the look-back": model.corrects,
            "cycles and a ridge for each channel": model.by_channel is not None,
            "guards against outliers": model.learned.is_guarded,
        }
        return [name for name, is_on in used.items() if is_on]

    def evaluate(self, model: Any, split: ForecastSplit) -> tuple[Result, pd.DataFrame]:
        table, horizon, level, targets = split.table, model.horizon, self.settings.level, model.targets
        origins = np.arange(
            split.validation_end + model.lookback * (not split.overlap), len(table) - horizon + 1
        )
        period = min(self.settings.period or table.timeline.period, origins[0])
        # Whether a test row is wild would depend on later ones, so all are taken as they are.
        series, seen = (
            Scaled(table, model.learned),
            SeriesReader(model.learned, self.settings).series([table], [split.validation_end]),
        )
        bounds = bounds_of(
            window_of(seen, [split.validation_end], model.n_rows), model.learned, self.settings
        )
        mean, deviation = (
            torch.tensor(one, dtype=torch.float64)[targets]
            for one in (model.learned.mean, model.learned.deviation)
        )
        floor, ceiling = (((bound - mean) / deviation).float() for bound in bounds)
        half_width = torch.from_numpy(model.intervals.half_width(level)).float()

        def sums(batch: np.ndarray) -> Tensor:
            """Per window: values observed, values covered, then each method's squared and absolute error."""
            future, season = series.future(batch), series.past(batch, period)[..., targets]
            past = series.past(batch)[..., targets]
            forecasts = (
                model(*series.inputs(batch))[0].cpu().clamp(floor, ceiling),
                season[:, -1:],
                seasonal_naive(season, period, horizon),
                model.linear(past),
                *([past.mean(1, keepdim=True)] if self.config.is_bare else []),
            )
            missing = future.isnan()
            errors = [(forecast - future).abs_().masked_fill_(missing, 0) for forecast in forecasts]
            parts = [
                ~missing,
                (errors[0] <= half_width) & ~missing,
                *(part for e in errors for part in (e.square(), e)),
            ]
            return torch.stack([part.sum((1, 2), dtype=torch.float32) for part in parts], dim=1)

        totals = self.processes.map(sums, origins, model.eval_batch_size).double().sum(0)
        coverage, *means = (totals[1:] / totals[0]).tolist()
        own, *others = (
            {"mse": mse, "mae": mae, "n_windows": len(origins)}
            for mse, mae in zip(means[::2], means[1::2], strict=True)
        )
        own["coverage"] = None if half_width.isnan().any() else coverage
        baselines = dict(zip(("last_value", "seasonal_naive", "ridge", "window_mean"), others, strict=False))
        notes = [f"Look-back {model.lookback}, horizon {horizon}, {len(origins)} test windows."]

        # Every window is scored, but only those that do not overlap are written.
        origins, values = origins[::horizon], table.values[:, model.targets]
        medians = self.processes.map(
            lambda batch: model(*series.inputs(batch))[0], origins, model.eval_batch_size
        )
        quantiles = model.in_own_units(medians, [*with_bounds(level), *DECILES], *bounds).numpy()
        rows, names = (
            origins[:, None] + np.arange(horizon),
            [table.columns[target] for target in model.targets],
        )
        predictions = forecast_table(
            names,
            [],
            [table.timeline.stamps[rows.ravel()]],
            quantiles[..., :1],
            {"_actual": values[rows]},
            True,
        )
        own["wql"] = weighted_quantile_loss(quantiles[..., 3:], values[rows])
        own["bias"] = bias(quantiles[..., 0], values[rows])
        shown = len(origins) // 2
        pictures = [
            picture_of(
                names[i], values[: origins[shown], i], values[rows[shown], i], quantiles[shown, :, i, :3]
            )
            for i in spread(len(names), PICTURED_SERIES)
        ]
        return Result(own, baselines, {"level": level, "series": pictures}, notes), predictions

    def read_later(self, model: Any, path: Path, sheet: Sheet | None = None) -> tuple[Panel, list[str]]:
        if sheet is not None:
            raise UserError(
                f"{path} is a folder, and a model of task=long_forecast reads one file. Give that."
            )
        like = model.training_file(model.learned.step)
        table, notes = read_table(
            path, self.config.data, regular=True, columns=model.learned.columns, like=like
        )
        panel = Panel([path.name], [table])
        require_values(panel, list(range(len(table.columns))))
        if (sizes := model.learned.by_channel) and sizes.phases and not is_dated(table.timeline):
            notes.append("These rows have no dates, so the forecast lacks the cycle that the model learned.")
        return panel, notes
