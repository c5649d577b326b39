"""A picture file of forecasts after the rows that they follow."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from vi2d.pages.drawing import COLOUR, drawing, tidy
from vi2d.tasks.forecast.planning.charts import Chart


def write_plot(path: Path, charts: list[Chart], level: float) -> None:
    n_columns = 1 + (len(charts) > 3)
    n_rows = -(-len(charts) // n_columns)
    with drawing(path, 9 + 3 * (n_columns - 1), 1.4 + 2.1 * n_rows) as figure:
        for place, chart in enumerate(charts, 1):
            _draw(figure.add_subplot(n_rows, n_columns, place), chart, level)


def _draw(axes: Axes, chart: Chart, level: float) -> None:
    times, history, horizon = np.array(chart["times"]), chart["history"], len(chart["forecast"])
    before, after = np.split(
        (times * 1e6).astype("datetime64[us]") if chart["is_dated"] else times, [-horizon]
    )
    axes.plot(before, history, color="#444444", linewidth=1.1, marker=_dots(len(history)), label="History")
    axes.plot(after, chart["forecast"], color=COLOUR, linewidth=1.6, marker=_dots(horizon), label="Forecast")
    label, bounds = f"{100 * level:g}% interval", (chart["lower"], chart["upper"])
    axes.fill_between(after, *bounds, color=COLOUR, alpha=0.18, linewidth=4 * (horizon == 1), label=label)
    tidy(axes, chart["title"], before)


def _dots(count: int) -> str:
    return "." * (count <= 24)
