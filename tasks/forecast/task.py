"""`task=forecast`: one series or many, tested on rolling origins."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from vi2d.data import PANEL, Dataset, Panel, Table, read_panel
from vi2d.data.files.splits import split_panel
from vi2d.data.names import counted
from vi2d.data.timeline import futures_of
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.base import Result, Start, Task
from vi2d.tasks.forecast.backtest import Backtest, Scoring
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.fitting import start_forecaster
from vi2d.tasks.forecast.levels import required, with_bounds
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.notes import (
    closed_notes,
    require_known,
    unseen_notes,
    unused_future_notes,
    unusual_notes,
    wild_notes,
)
from vi2d.tasks.forecast.output import forecast_table
from vi2d.tasks.forecast.plan import Past
from vi2d.tasks.forecast.reading import end_of, require_values, targets_of
from vi2d.tasks.forecast.report import METRICS, draw_forecasts
from vi2d.tasks.forecast.settings import ForecastSettings
from vi2d.training.checkpoint import History
from vi2d.weights import DEFAULT, holds_forecaster

ORIGINS, PANEL_ORIGINS = 20, 3


class ForecastTask(Task[Any, Past, Any]):
    settings_class: ClassVar[type] = ForecastSettings
    model_class: ClassVar[type[BaseForecaster[Any]]] = Forecaster
    form = replace(PANEL, split_file=partial(split_panel, by_column=False))
    length_key = "lookback"
    headline = "mase"
    estimator = "Forecaster"
    has_intervals = takes_forecaster = True
    starts_from: ClassVar[str | None] = DEFAULT
    default_backbone = "vi2d_causal"

    title, metrics, picture_title = "Forecasting", METRICS, "Forecasts"
    draw = staticmethod(draw_forecasts)
    comparable = ("instance_norm", "holidays", "level", "linear_path", "lookback")

    by_column = False  # whether each column of a wide table is a series of its own

    def load(self) -> Dataset[Any]:
        dataset = super().load()

        def tested(read: Callable[[], Any]) -> Any:
            return self.with_test(read(), dataset)

        return replace(
            dataset, entities={name: partial(tested, read) for name, read in dataset.entities.items()}
        )

    def with_test(self, split: Any, dataset: Dataset[Any]) -> Any:
        """The horizon is the key's, else the set's, else the test file's."""
        tested = max(map(len, split.test.tables)) if split.test else None
        horizon = self.settings.horizon or split.horizon or tested
        if horizon is None:
            raise UserError("Say how many steps to forecast, such as task.horizon=12.")
        if tested is not None and horizon > tested:
            raise UserError(
                f"task.horizon={horizon} needs {horizon} test rows per series, but the longest has {tested}."
            )
        targets, tables = targets_of(self.config, split.train), split.train.tables
        require_values(split.train, targets)
        if tested is not None:
            ends = np.array([len(table) for table in tables])
            tables = [
                table.followed_by(later) for table, later in zip(tables, split.test.tables, strict=True)
            ]
        tables = [table.rows(0, end_of(table, targets)) for table in tables]
        if tested is None:
            ends = self.test_starts(tables, targets, horizon)
        lengths = np.array([len(table) for table in tables])
        n_origins = max(1, -(-int((lengths - ends).max()) // horizon))
        n_origins = min(n_origins, getattr(self.settings, "origins", 1) or n_origins)
        return Backtest(
            replace(split.train, tables=tables), np.minimum(ends, lengths), horizon, split.period, n_origins
        )

    def test_starts(self, tables: list[Table], targets: list[int], horizon: int) -> np.ndarray:
        """Whole horizons, as asked for or up to a quarter of a series; of a short one, a third."""
        firsts = np.array([np.isnan(table.values[:, targets]).argmin(0).max() for table in tables])
        lengths, asked = np.array([len(table) for table in tables]) - firsts, self.settings.origins
        if asked and asked * horizon >= lengths.max():
            raise UserError(
                f"task.origins={asked} needs over {asked * horizon} rows, but the longest series has "
                f"{lengths.max()}. Lower it."
            )
        counts = (
            np.minimum(asked, (lengths - 1) // horizon)
            if asked
            else np.clip(lengths // (4 * horizon), 1, ORIGINS if len(tables) == 1 else PANEL_ORIGINS)
        )
        return firsts + lengths - np.minimum(counts * horizon, lengths if asked else lengths // 3)

    def training_part(self, split: Any) -> Past:
        return Past(split.training, split.horizon, split.period)

    def all_rows(self, split: Any) -> Past | None:
        return Past(split.panel, split.horizon, split.period)

    def start(self, training: Past) -> Start[Any]:
        is_panel = len(training.panel.ids) > 1
        return start_forecaster(self.config, training, self.processes, is_panel=is_panel, takes_all=False)

    def evaluate(self, model: BaseForecaster[Any], split: Any) -> tuple[Result, pd.DataFrame]:
        result, predictions = Scoring(model, split, self.processes).result(
            self._has_ids(split.panel), in_full=True
        )
        result.notes.append(
            f"The figures are of {counted(split.n_origins, 'origin')} after the training rows. The saved "
            "model has then learned from all rows."
        )
        return result, predictions

    def remarks(self, history: History) -> list[str]:
        if self.config.train.max_steps == 0:
            return []
        if history.best_step == 0 and self.takes_forecaster and holds_forecaster(self.config.pretrained):
            return ["Validation preferred the pretrained weights as they are: fine-tuning added nothing."]
        return super().remarks(history)

    def predict_file(
        self, model: BaseForecaster[Any], path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        panel, notes = self.read_later(model, path)
        table, remarks = self.predict_panel(model, panel, level)
        return table, notes + remarks

    def predict_panel(
        self, model: BaseForecaster[Any], panel: Panel, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        learned = model.learned
        require_values(panel, learned.targets)
        ends = np.array(
            [end_of(table, learned.targets) if learned.context else len(table) for table in panel.tables]
        )
        forecast = model.forecast(panel.tables, with_bounds(level), self.processes, ends)
        require_known(learned, panel, ends, forecast.closed)
        notes = (
            wild_notes(panel, forecast.wild)
            + closed_notes(forecast.closed)
            + unseen_notes(learned, panel, ends)
            + unusual_notes(learned, panel.tables, ends)
            + unused_future_notes(learned, panel, ends)
        )
        pasts = [table.timeline[:end] for table, end in zip(panel.tables, ends, strict=True)]
        stamps = futures_of(pasts, model.horizon)
        quantiles = np.where(forecast.closed[..., None], np.nan, required(forecast.quantiles))
        return forecast_table(
            learned.target_names, panel.ids if self._has_ids(panel) else None, stamps, quantiles
        ), notes

    def graph(self, model: BaseForecaster[Any], level: float | None) -> Graph:
        return model.graph(level, self.processes)

    def read_later(self, model: BaseForecaster[Any], path: Path) -> tuple[Panel, list[str]]:
        like, columns = model.training_file(model.learned.step), model.learned.columns
        return read_panel(path, self.config.data, by_column=self.by_column, columns=columns, like=like)

    def _has_ids(self, panel: Panel) -> bool:
        return self.by_column or len(panel.ids) > 1 or panel.findings.id is not None
