"""`task=short_forecast`: the M4 competition's protocol."""

from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import PANEL, Table
from vi2d.errors import UserError
from vi2d.tasks.base import Metrics, Result, Start
from vi2d.tasks.forecast.backtest import Scoring
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.fitting import start_forecaster
from vi2d.tasks.forecast.metrics import with_owa
from vi2d.tasks.forecast.settings import ShortSettings
from vi2d.tasks.forecast.sizing import TrainingPanel
from vi2d.tasks.forecast.task import ForecastTask


class ShortForecastTask(ForecastTask):
    settings_class, form, by_column = ShortSettings, PANEL, True
    title, headline = "Short forecasting", "owa"

    def test_starts(self, tables: list[Table], targets: list[int], horizon: int) -> np.ndarray:
        """The last horizon of every series that can spare it is the test."""
        if (longest := max(map(len, tables))) < horizon + 2:
            raise UserError(
                f"The longest series has {longest} rows, but a horizon of {horizon} needs {horizon + 2} "
                "rows. Lower task.horizon, or bring longer series."
            )
        spares = [np.isfinite(table.values[:-horizon, targets]).sum(0).min() >= 2 for table in tables]
        return np.array([len(table) for table in tables]) - horizon * np.array(spares)

    def all_rows(self, split: Any) -> None:
        return None

    def start(self, training: TrainingPanel) -> Start[Any]:
        return start_forecaster(self.config, training, self.processes, is_panel=True, takes_all=True)

    def evaluate(self, model: BaseForecaster[Any], split: Any) -> tuple[Result, pd.DataFrame]:
        result, predictions = Scoring(model, split, self.processes).result(has_ids=True, in_full=False)
        result.metrics, result.baselines = _with_owa(result.metrics, result.baselines)
        return result, predictions

    def combine(self, results: list[Result]) -> tuple[Metrics, dict[str, Metrics]]:
        """As in the competition, sMAPE and MASE are averaged over all series before OWA divides them."""
        return _with_owa(*super().combine(results))


def _with_owa(metrics: Metrics, baselines: dict[str, Metrics]) -> tuple[Metrics, dict[str, Metrics]]:
    benchmark = baselines["naive2"]
    return with_owa(metrics, benchmark), {
        name: with_owa(scores, benchmark) for name, scores in baselines.items()
    }
