"""`task=forecast`: one series or many, tested on rolling origins."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from markupsafe import Markup

from vi2d.data import PANEL, Dataset, Panel, Table, read_panel
from vi2d.data.cells.sheet import Sheet
from vi2d.data.names import counted
from vi2d.data.splits.forecast import split_panel
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.base import Result, Start, Task
from vi2d.tasks.forecast.backtest import Backtest, Scoring, last_horizons, require_origins, with_values
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.fitting import start_forecaster
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.planning.errors import SeriesErrors
from vi2d.tasks.forecast.planning.picture import picture_of
from vi2d.tasks.forecast.planning.planner import Planner, Request
from vi2d.tasks.forecast.planning.report import every_series, plan_sections
from vi2d.tasks.forecast.reading import require_values, targets_of
from vi2d.tasks.forecast.report import METRICS, draw_forecasts
from vi2d.tasks.forecast.settings import ForecastSettings
from vi2d.tasks.forecast.sizing import TrainingPanel, require_horizon
from vi2d.training.checkpoint import TrainingHistory
from vi2d.weights import DEFAULT, holds_forecaster


class ForecastTask(Task[Any, TrainingPanel, Any]):
    settings_class: ClassVar[type] = ForecastSettings
    model_class: ClassVar[type[BaseForecaster[Any]]] = Forecaster
    form = replace(PANEL, split_file=partial(split_panel, by_column=False))
    length_key = "lookback"
    headline = "mase"
    estimator = "Forecaster"
    has_intervals = takes_forecaster = True
    starts_from: ClassVar[str | None] = DEFAULT
    default_backbone = "vi2d_causal"

    title, metrics, picture_title = "Forecasting", METRICS, "Test forecasts"
    comparable = ("instance_norm", "holidays", "level", "linear_path", "lookback")

    by_column = False  # whether each column of a wide table is a series of its own

    @staticmethod
    def opening(pictures: dict[str, dict[str, Any]]) -> Markup | None:
        picture = next(iter(pictures.values()))
        return plan_sections(picture["plan"], picture["backtest"]) if "plan" in picture else None

    @staticmethod
    def draw(picture: dict[str, Any]) -> Markup:
        drawn = draw_forecasts(picture)
        return drawn + every_series(picture["plan"], picture["backtest"]) if "plan" in picture else drawn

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
        targets = targets_of(self.config, panel := split.train)
        require_values(panel, targets)
        require_horizon(horizon, panel)
        asked = getattr(self.settings, "origins", 1)
        if tested is not None:
            pairs = zip(panel.tables, split.test.tables, strict=True)
            panel = replace(panel, tables=[table.followed_by(later) for table, later in pairs])
        past = with_values(panel, targets)
        if tested is None:
            ends = self.test_starts(past.tables, targets, horizon)
        else:
            lengths = dict(zip(panel.ids, map(len, split.train.tables), strict=True))
            ends = np.array([lengths[name] for name in past.ids])
        return replace(Backtest.of(past, ends, horizon, asked), period=split.period, whole=panel)

    def test_starts(self, tables: list[Table], targets: list[int], horizon: int) -> np.ndarray:
        require_origins("task.origins=", self.settings.origins, horizon, tables)
        return last_horizons(tables, targets, horizon, self.settings.origins)

    def training_part(self, split: Any) -> TrainingPanel:
        return TrainingPanel(split.training, split.horizon, split.period)

    def all_rows(self, split: Any) -> TrainingPanel | None:
        return TrainingPanel(split.panel, split.horizon, split.period)

    def start(self, training: TrainingPanel) -> Start[Any]:
        is_panel = len(training.panel.ids) > 1
        return start_forecaster(self.config, training, self.processes, is_panel=is_panel, takes_all=False)

    def evaluate(self, model: BaseForecaster[Any], split: Any) -> tuple[Result, pd.DataFrame]:
        scoring, has_ids = Scoring(model, split, self.processes), self.has_ids(split.whole or split.panel)
        result, predictions = scoring.result(has_ids, in_full=True)
        errors = SeriesErrors(model.learned.target_names, has_ids, scoring.level)
        errors.add(scoring.scored)
        result.picture["backtest"] = errors.picture()
        result.tables["errors"] = errors.table(split.panel.findings, like_input=False)
        result.notes.append(
            f"The test made forecasts from {counted(split.n_origins, 'starting point')} after the training "
            "rows. After the test, the saved model learned from all rows."
        )
        return result, predictions

    def additions(self, model: BaseForecaster[Any]) -> list[str] | None:
        if not isinstance(model, Forecaster):
            return None
        learned = model.learned
        used = {
            "smoothers and seasons in the forecast head": not self.config.is_bare,
            "a pretrained forecaster": learned.sizes,
            "a regression on the known inputs": learned.link,
            "guards against outliers": learned.is_guarded,
        }
        return [name for name, is_on in used.items() if is_on]

    def remarks(self, history: TrainingHistory) -> list[str]:
        if self.config.train.max_steps == 0:
            return []
        if history.best_step == 0 and self.takes_forecaster and holds_forecaster(self.config.pretrained):
            return [
                "Training did not lower the validation loss, so fine-tuning added nothing and the "
                "pretrained weights are kept."
            ]
        return super().remarks(history)

    def look_ahead(self, model: BaseForecaster[Any], split: Any, result: Result) -> None:
        if "backtest" not in result.picture:
            return
        panel = split.whole or split.panel
        request = Request(model.horizon, self.settings.level, has_report=True, needs_plan=False)
        planner = Planner(model, panel, request, self.processes, self.has_ids(panel))
        (result.tables["forecast"],) = planner.tables([panel])
        result.picture["plan"] = picture_of(planner)
        result.notes += planner.remarks.notes(in_full=False)

    def predict_file(
        self, model: BaseForecaster[Any], path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        panel, notes = self.read_later(model, path)
        planner = Planner(model, panel, Request(model.horizon, level), self.processes, self.has_ids(panel))
        (table,) = planner.tables([panel])
        return table, notes + planner.notes()

    def graph(self, model: BaseForecaster[Any], level: float | None) -> Graph:
        return model.graph(level, self.processes)

    def read_later(
        self, model: BaseForecaster[Any], path: Path, sheet: Sheet | None = None
    ) -> tuple[Panel, list[str]]:
        """Read a new file in the way that the model's training file was read.

        sheet: the cells, where they have been read already.
        """
        like, columns = model.training_file(model.learned.step), model.learned.columns
        return read_panel(
            path, self.config.data, by_column=self.by_column, columns=columns, like=like, sheet=sheet
        )

    def has_ids(self, panel: Panel) -> bool:
        return self.by_column or len(panel.ids) > 1 or panel.findings.id is not None
