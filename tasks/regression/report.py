"""Regression's part of the report: what its metrics mean, and the predictions against the truth."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.data.windows import spread
from vi2d.pages.charts import Mark, legend, line_chart
from vi2d.pages.page import element, remark
from vi2d.pages.scores import Glossary, Metric

_PICTURED_CASES = 500

METRICS = Glossary(
    {
        "rmse": Metric("RMSE", -1, "Root mean squared error, in the target's units"),
        "mae": Metric("MAE", -1, "Mean absolute error, in the target's units"),
        "r2": Metric("R²", 1, "The share of the test targets' variance that the predictions explain"),
    }
)


def pictured(actual: np.ndarray, predicted: np.ndarray) -> dict[str, Any]:
    shown = actual.argsort(kind="stable")[spread(len(actual), _PICTURED_CASES)]
    return {"actual": actual[shown].tolist(), "predicted": predicted[shown].tolist()}


def draw_predictions(picture: dict[str, Any]) -> Markup:
    places = np.arange(1, len(picture["actual"]) + 1)
    marks = [
        Mark("Truth", places, picture["actual"], "ink"),
        Mark("Prediction", places, picture["predicted"], "model", "dots"),
    ]
    return element(
        "div",
        legend(marks),
        line_chart("Each test case's prediction and true target", marks, height=280),
        remark(
            f"{len(places)} test cases from the lowest true target to the highest, in the target's units."
        ),
    )
