"""Forecasting's part of the report: what its metrics mean, and the picture of some forecasts."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.pages.charts import Mark, legend, line_chart
from vi2d.pages.page import columns, element, figure, remark
from vi2d.pages.scores import Glossary, Metric

PICTURED_SERIES = 6
_SHORT_HORIZON = 24  # up to here, a forecast's single steps are drawn as dots

METRICS = Glossary(
    {
        "mse": Metric("MSE", -1, "Mean squared error, in standard deviations of the training rows"),
        "mae": Metric("MAE", -1, "Mean absolute error, in standard deviations of the training rows"),
        "n_windows": Metric("Windows", 0, "The number of test windows"),
        "coverage": Metric("Coverage", 0, "The share of test values inside the interval"),
        "smape": Metric("sMAPE", -1, "Symmetric mean absolute percentage error"),
        "mase": Metric(
            "MASE", -1, "Mean absolute error over that of the seasonal naive forecast in training"
        ),
        "owa": Metric("OWA", -1, "The mean of sMAPE and MASE, each over that of naive2"),
    }
)


def pictured(name: str, history: np.ndarray, truth: np.ndarray, forecast: np.ndarray) -> dict[str, Any]:
    """One series. history: (steps,). truth: (horizon,). forecast: (horizon, 3), with its two bounds."""
    parts = dict(zip(("forecast", "lower", "upper"), forecast.T.tolist(), strict=True))
    return {"name": name, "history": history[-3 * len(truth) :].tolist(), "truth": truth.tolist(), **parts}


def draw_forecasts(picture: dict[str, Any]) -> Markup:
    drawn = [(series["name"], _forecast_marks(series, picture["level"])) for series in picture["series"]]
    return element(
        "div",
        legend(mark for _, marks in drawn for mark in marks if mark.shape != "dots"),
        columns(*(figure(name, line_chart(f"The forecast of {name}", marks)) for name, marks in drawn)),
        remark(
            "A sample of the test, in the data's own units. The axis counts steps from the last one seen."
        ),
    )


def _forecast_marks(series: dict[str, Any], level: float) -> list[Mark]:
    truth, forecast = series["truth"], series["forecast"]
    history = series["history"][-max(len(truth), _SHORT_HORIZON) :]
    past, ahead = list(range(1 - len(history), 1)), list(range(1, len(truth) + 1))
    outline = series["lower"] + series["upper"][::-1]
    marks = [
        Mark("History", past, history, "muted"),
        Mark(f"{100 * level:g}% interval", ahead + ahead[::-1], outline, "model", "area"),
        Mark("Truth", past[-1:] + ahead, history[-1:] + truth, "ink"),
        Mark("Forecast", ahead, forecast, "model"),
    ]
    if len(ahead) <= _SHORT_HORIZON:
        marks.append(Mark("Forecast", ahead, forecast, "model", "dots"))
    return marks
