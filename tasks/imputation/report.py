"""Imputation's part of the report: what its metrics mean, and a stretch of the test with its gaps filled."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.pages.charts import Mark, legend, line_chart
from vi2d.pages.page import columns, element, figure, remark
from vi2d.pages.scores import Glossary, Metric

_CHANNELS, _FEWEST_ROWS, _MOST_ROWS = 6, 72, 600
_UNIT = "of the hidden cells, in standard deviations of the training rows"

METRICS = Glossary(
    {
        "mse": Metric("MSE", -1, f"Mean squared error {_UNIT}"),
        "mae": Metric("MAE", -1, f"Mean absolute error {_UNIT}"),
    }
)


def picture_of(names: list[str], hidden: np.ndarray, block: int, **series: np.ndarray) -> dict[str, Any]:
    """hidden and each series: (rows, channels). A channel is shown around its middle gap, good or bad."""
    length, shown = int(np.clip(4 * block, _FEWEST_ROWS, _MOST_ROWS)), []
    tested = np.flatnonzero(hidden.any(0))
    for channel in tested[:: -(-len(tested) // _CHANNELS)]:
        gaps = np.flatnonzero(hidden[:, channel])
        first = max(0, int(gaps[len(gaps) // 2]) - length // 2)
        rows = {key: part[first : first + length, channel].tolist() for key, part in series.items()}
        shown.append(
            {"name": names[channel], "first": first, "hidden": hidden[first:, channel][:length].tolist()}
            | rows
        )
    return {"channels": shown}


def draw_gaps(picture: dict[str, Any]) -> Markup:
    drawn = [(channel["name"], _marks(channel)) for channel in picture["channels"]]
    return element(
        "div",
        legend(drawn[0][1]),
        columns(*(figure(name, line_chart(f"The filled gaps of {name}", marks)) for name, marks in drawn)),
        remark("A sample of the test, in the data's own units. The axis counts the test rows."),
    )


def _marks(channel: dict[str, Any]) -> list[Mark]:
    hidden = np.array(channel["hidden"])
    rows = channel["first"] + np.arange(len(hidden))
    # A fill is drawn from the known cell before its gap to the one after, so that a single cell shows too.
    near = np.convolve(hidden, np.ones(3))[1:-1] > 0
    lines, filled = (np.where(near, channel[key], np.nan) for key in ("lines", "filled"))
    return [
        Mark("Interpolation", rows, lines, "muted", "dashed"),
        Mark("Filled", rows, filled, "model"),
        Mark("Truth", rows, channel["truth"], "ink"),
    ]
