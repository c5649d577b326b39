"""A picture file of forecasts after the rows that they follow."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vi2d.data.windows import spread
from vi2d.runs.drawing import COLOUR, drawing, tidy
from vi2d.runs.forecast import FileForecast

MOST_SHOWN = 12


def write_plot(path: Path, forecast: FileForecast) -> str:
    """Returns what was drawn, in words."""
    past, n_targets = forecast.past, len(forecast.targets)
    count = len(past.tables) * n_targets
    shown = spread(count, MOST_SHOWN)
    n_columns = 1 + (len(shown) > 3)
    n_rows = -(-len(shown) // n_columns)
    with drawing(path, 9 + 3 * (n_columns - 1), 1.4 + 2.1 * n_rows) as figure:
        for place, series in enumerate(shown, 1):
            _draw(figure.add_subplot(n_rows, n_columns, place), forecast, *divmod(series, n_targets))
    return f"{len(shown)} of the {count:,} series" if len(shown) < count else "the forecast"


def _draw(axes: Axes, forecast: FileForecast, number: int, target: int) -> None:
    table, n_targets = forecast.past.tables[number], len(forecast.targets)
    horizon = len(forecast.table) // len(forecast.past.tables)
    rows = forecast.table.iloc[number * horizon : (number + 1) * horizon, -3 * n_targets :]
    median, lower, upper = rows.iloc[:, target::n_targets].to_numpy(float).T
    recent = slice(-max(4 * horizon, 3 * table.timeline.period, 48), None)
    before, after = _places(table.timeline.stamps[recent]), _places(table.timeline.future(horizon))
    values, column = table.values[recent, forecast.targets[target]], table.columns[forecast.targets[target]]
    axes.plot(before, values, color="#444444", linewidth=1.1, marker=_dots(len(values)), label="History")
    axes.plot(after, median, color=COLOUR, linewidth=1.6, marker=_dots(horizon), label="Forecast")
    label = f"{100 * forecast.level:g}% interval"
    axes.fill_between(
        after, lower, upper, color=COLOUR, alpha=0.18, linewidth=4 * (horizon == 1), label=label
    )
    has_ids = len(forecast.table.columns) > 1 + 3 * n_targets
    tidy(axes, f"{forecast.past.ids[number]}: " * has_ids + column, before)


def _dots(count: int) -> str:
    return "." * (count <= 24)


def _places(stamps: pd.Index) -> np.ndarray:
    """Dates are drawn in their local time."""
    return (stamps.tz_localize(None) if isinstance(stamps, pd.DatetimeIndex) else stamps).to_numpy()
