"""Imputation: known test cells are hidden, filled and scored."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data import LONG_SERIES, ForecastSplit
from vi2d.data.scaling import mean_and_deviation
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph, NotExportable
from vi2d.tasks.base import Metrics, Result, Start, Task
from vi2d.tasks.frames import frame
from vi2d.tasks.imputation.fitting import TrainingRows, start_filler
from vi2d.tasks.imputation.gaps import blocks, interpolated
from vi2d.tasks.imputation.model import GapFiller, ImputationSettings
from vi2d.tasks.imputation.report import METRICS, draw_gaps, picture_of
from vi2d.tasks.imputation.rows import filled_file, targets_of


class ImputationTask(Task[ForecastSplit, TrainingRows, GapFiller]):
    settings_class = ImputationSettings
    model_class = GapFiller
    length_key = "window"
    headline = "mse"
    form = replace(LONG_SERIES, keys=("test_fraction", "step", "target"))  # aggregating would lose rows
    estimator = "Imputer"

    title, metrics, picture_title = "Imputation", METRICS, "Filled gaps"
    draw = staticmethod(draw_gaps)

    comparable = ("linear_path", "window")

    def training_part(self, split: ForecastSplit) -> TrainingRows:
        if self.config.is_bare and self.settings.linear_path:
            raise UserError(
                "task.linear_path=true has no effect on an imputer under preset=bare. Remove one."
            )
        self._hidden(split)  # so that a test which cannot work fails before training
        return TrainingRows(split.table.rows(0, split.validation_end), split.train_end)

    def start(self, training: TrainingRows) -> Start[GapFiller]:
        return start_filler(self.config, training, self.processes)

    def additions(self, model: GapFiller) -> list[str]:
        used = {
            "straight lines and a small refiner": not self.config.is_bare,
            "an autoregression": self.settings.linear_path,
        }
        return [name for name, is_on in used.items() if is_on]

    def evaluate(self, model: GapFiller, split: ForecastSplit) -> tuple[Result, pd.DataFrame]:
        """The test rows are filled as a file of their own would be."""
        test, settings = split.table.rows(split.validation_end, None), self.settings
        hidden, truth = self._hidden(split), test.values
        given = np.where(hidden, np.nan, truth)
        mean, deviation = mean_and_deviation(split.table.values[: split.train_end])
        filled, lines = model.fill(given, self.processes), interpolated(given, mean)

        def scores(guess: np.ndarray) -> Metrics:
            errors = ((guess - truth) / deviation)[hidden]
            return {"mse": float(np.mean(errors**2)), "mae": float(np.abs(errors).mean())}

        pattern = "one by one" if settings.block_length == 1 else f"in blocks of {settings.block_length} rows"
        note = (
            f"{hidden.sum():,} cells of the {len(test):,} test rows were hidden, {pattern}, "
            f"{'in all channels at once' if settings.whole_rows else 'in each channel on its own'}."
        )
        picture = picture_of(
            test.columns, hidden, settings.block_length, truth=truth, filled=filled, lines=lines
        )
        rows, channels = np.nonzero(hidden)
        predictions = [
            ("time", split.table.timeline.stamps[split.validation_end + rows]),
            ("column", np.array(test.columns, dtype=object)[channels]),
            ("filled", filled[hidden]),
            ("actual", truth[hidden]),
        ]
        return Result(scores(filled), {"interpolation": scores(lines)}, picture, [note]), frame(predictions)

    def predict_file(
        self, model: GapFiller, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        return filled_file(model, path, self.config.data)

    def graph(self, model: GapFiller, level: float | None) -> Graph:
        raise NotExportable(
            "an imputer solves for all gaps of a series at once, by an iteration that has no graph."
        )

    def _hidden(self, split: ForecastSplit) -> np.ndarray:
        """(test rows, channels). The seed is fixed, so that every run is scored on the same cells."""
        settings, known = self.settings, ~np.isnan(split.table.values[split.validation_end :])
        if 2 * settings.block_length > len(known):
            raise UserError(
                f"Blocks of {settings.block_length} do not fit {len(known)} test rows. Lower "
                "task.block_length, or raise data.test_fraction."
            )
        shape = len(known), 1 if settings.whole_rows else known.shape[1]
        hidden = blocks(*shape, settings.hidden_share, settings.block_length, np.random.default_rng(0))
        channels = targets_of(self.config.data.target, split.table.columns, split.table.findings)
        hidden = hidden & known & np.isin(np.arange(known.shape[1]), channels)
        if not hidden.any():
            raise UserError(
                f"No known cell of the {len(known)} test rows was hidden, so there is nothing to score. "
                "Raise task.hidden_share or data.test_fraction."
            )
        return hidden
