"""Each task's picture of its test, from the JSON that the task stored."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.runs.report.charts import Mark, bar_chart, legend, line_chart
from vi2d.runs.report.confusion import confusion
from vi2d.runs.report.page import columns, element, figure, remark

_SHORT_HORIZON = 24  # up to here, a forecast's single steps are drawn as dots


def picture_title(picture: dict[str, Any]) -> str:
    return _KINDS[picture["kind"]][0]


def draw_picture(picture: dict[str, Any]) -> Markup:
    return _KINDS[picture["kind"]][1](picture)


def _forecasts(picture: dict[str, Any]) -> Markup:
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


def _scores(picture: dict[str, Any]) -> Markup:
    rows, scores = np.array(picture["rows"]), np.array(picture["scores"], dtype=float)
    threshold, last = picture["threshold"], picture["n_rows"] - 1
    # Each event is a rectangle of the chart's full height; the NaN parts it from the next.
    edges = [edge for start, stop in picture["events"] for edge in (start, start, stop - 1, stop - 1, np.nan)]
    heights = [-np.inf, np.inf, np.inf, -np.inf, np.nan] * len(picture["events"])
    marks = [
        Mark("Labelled anomaly", edges, heights, "event", "area"),
        Mark("Score", rows, scores, "model"),
        Mark("Flagged", rows, np.where(scores > threshold, scores, np.nan), "alarm"),
        Mark("Threshold", [0, last], [threshold, threshold], "alarm", "dashed"),
    ]
    positive = scores[scores > 0]
    logarithmic = len(positive) > 0 and bool(positive.max() > 100 * positive.min())
    ends = [(0.0, picture["span"][0]), (last, picture["span"][1])]
    notes = [f"{picture['n_rows']:,} test rows."]
    if len(rows) <= last:
        notes.append(f"Each point is the highest score of {rows[1] - rows[0]:,} rows.")
    if logarithmic:
        notes.append("The scale is logarithmic.")
    blame = bar_chart(picture["blame"], written=lambda share: f"{share:.0%}")
    return element(
        "div",
        legend(marks),
        line_chart("The anomaly score of each test row", marks, 220, ends, logarithmic),
        remark(" ".join(notes)),
        figure("Channels to blame: their share of the flagged rows' scores", blame)
        if picture["blame"]
        else remark("No row is flagged."),
    )


_KINDS = {
    "forecast": ("Forecasts", _forecasts),
    "scores": ("Anomaly scores", _scores),
    "confusion": ("Confusion matrix", confusion),
}
