"""Regression: the test figures and the baselines."""

from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data import Cases, CaseSplit, Dataset
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.base import Metrics, Result, Start, Task
from vi2d.tasks.classification.cases import require_values
from vi2d.tasks.frames import frame
from vi2d.tasks.regression.data import CASES_WITH_TARGETS, read_new_cases, targets_of
from vi2d.tasks.regression.fitting import start_regressor
from vi2d.tasks.regression.graph import regressor_graph
from vi2d.tasks.regression.model import CaseRegressor, RegressionSettings
from vi2d.tasks.regression.report import METRICS, draw_predictions, pictured
from vi2d.tasks.regression.ridge import best_ridge, features


class RegressionTask(Task[CaseSplit, Cases, CaseRegressor]):
    settings_class = RegressionSettings
    model_class = CaseRegressor
    length_key = "length"
    headline = "rmse"
    form = CASES_WITH_TARGETS
    estimator = "Regressor"
    output_axes = 1

    title, metrics, picture_title = "Regression", METRICS, "Predictions"
    draw = staticmethod(draw_predictions)

    comparable = ("filters", "length", "linear_path")
    unranked_note = "Regression has none with task.validation=0."

    def load(self) -> Dataset[CaseSplit]:
        dataset = super().load()
        if dataset.named and self.config.data.target:
            raise UserError(
                f"data.target has no effect on data={dataset.name}, which has its own. Remove it."
            )
        return dataset

    def training_part(self, split: CaseSplit) -> Cases:
        return split.train

    def start(self, training: Cases) -> Start[CaseRegressor]:
        return start_regressor(self.config, training, self.processes)

    def additions(self, model: CaseRegressor) -> list[str]:
        used = {
            "a ridge regression on the whole case": model.learned.weights,
            "random filters among the ridge's features": model.learned.has_filters,
        }
        return [name for name, is_on in used.items() if is_on]

    def evaluate(self, model: CaseRegressor, split: CaseSplit) -> tuple[Result, pd.DataFrame]:
        known, actual = targets_of(split.train), targets_of(split.test)
        notes = [f"{len(known):,} training and {len(actual):,} test cases."]
        predicted = model.predict(split.test.values, self.processes, notes)
        train, test = (
            features(model.flatten(cases.values), model.learned.length)[0]
            for cases in (split.train, split.test)
        )
        ridge = best_ridge(train, known)
        baselines = {
            "mean": scores(actual, np.full(len(actual), known.mean())),
            "ridge": scores(actual, test @ ridge.weight[:, 0].numpy() + ridge.bias.item()),
        }
        result = Result(scores(actual, predicted), baselines, pictured(actual, predicted), notes)
        return result, _table(split.test, predicted).assign(actual=actual)

    def graph(self, model: CaseRegressor, level: float | None) -> Graph:
        return regressor_graph(model, self.processes)

    def predict_file(
        self, model: CaseRegressor, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        cases, notes = read_new_cases(path, self.config.data, model.learned.columns, model.training_file())
        require_values(path, cases)
        return _table(cases, model.predict(cases.values, self.processes, notes)), notes


def scores(actual: np.ndarray, predicted: np.ndarray) -> Metrics:
    squared = float(np.mean((predicted - actual) ** 2))
    return {
        "rmse": squared**0.5,
        "mae": float(np.abs(predicted - actual).mean()),
        "r2": float(1 - squared / actual.var()) if np.ptp(actual) else None,
    }


def _table(cases: Cases, predicted: np.ndarray) -> pd.DataFrame:
    return frame([("id", cases.ids or range(len(cases.values))), ("prediction", predicted)])
