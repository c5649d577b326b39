"""`task=short_forecast`: the M4 competition's protocol."""

import pandas as pd

from vi2d.data import PANEL, PanelSplit
from vi2d.tasks.base import Metrics, Result
from vi2d.tasks.forecast.metrics import with_owa
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.task import ForecastTask


class ShortForecastTask(ForecastTask):
    form, by_column = PANEL, True
    title, headline = "Short forecasting", "owa"

    def evaluate(self, model: Forecaster, split: PanelSplit) -> tuple[Result, pd.DataFrame]:
        result, predictions = super().evaluate(model, split)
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
