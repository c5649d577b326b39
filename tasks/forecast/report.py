"""Forecasting's part of the report: what its metrics mean, and the picture of some forecasts."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.pages.charts import Mark, bar_chart, legend, line_chart
from vi2d.pages.page import columns, element, figure, remark, table
from vi2d.pages.scores import Glossary, Metric, best_value, metric_cell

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
            "MASE", -1, "Mean absolute error, divided by that of the seasonal naive forecast in training"
        ),
        "bias": Metric(
            "Bias", 0, "The sum of the forecasts divided by the sum of the actual values, minus 1"
        ),
        "wql": Metric(
            "WQL",
            -1,
            "Twice the mean pinball loss at the nine deciles, divided by the mean size of the values",
        ),
        "owa": Metric("OWA", -1, "The mean of sMAPE and MASE, each divided by that of naive2"),
    }
)


def picture_of(name: str, history: np.ndarray, truth: np.ndarray, forecast: np.ndarray) -> dict[str, Any]:
    """One series. history: (steps,). truth: (horizon,). forecast: (horizon, 3), with its two bounds."""
    parts = dict(zip(("forecast", "lower", "upper"), forecast.T.tolist(), strict=True))
    return {"name": name, "history": history[-3 * len(truth) :].tolist(), "truth": truth.tolist(), **parts}


def draw_forecasts(picture: dict[str, Any]) -> Markup:
    return element(
        "div", _samples(picture), _by_origin(picture.get("origins", {})), _inputs(picture.get("inputs", {}))
    )


def _by_origin(errors: dict[str, list[float | None]]) -> Markup | None:
    """The table of errors at each test origin. errors: per method, the model's first."""
    origins = [dict(zip(errors, row, strict=True)) for row in zip(*errors.values(), strict=True)]
    if len(origins) < 2:
        return None
    best = [best_value(METRICS["mase"], row.values()) for row in origins]
    rows = [
        [number, *(metric_cell(value, least) for value in row.values())]
        for number, (row, least) in enumerate(zip(origins, best, strict=True), 1)
    ]
    model = next(iter(errors))
    wins = sum(least is not None and own == least for own, least in zip(errors[model], best, strict=True))
    return figure(
        f"MASE at each origin, earliest first: {model} is best at {wins} of {len(origins)}",
        table(["Origin", *errors], rows),
        remark("The baseline called plain is this model before any training, and without the input columns."),
    )


def _inputs(gains: dict[str, float]) -> Markup | None:
    if not gains:
        return None
    return figure(
        "How much each input helped: the rise in validation loss without it",
        bar_chart(sorted(gains.items(), key=lambda item: -item[1]), written=lambda gain: f"{gain:+.1%}"),
        remark(
            "If two inputs carry the same information, either can replace the other, so each seems to help "
            "little."
        ),
    )


def _samples(picture: dict[str, Any]) -> Markup:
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
