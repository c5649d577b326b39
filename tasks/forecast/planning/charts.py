"""One series' forecast after the rows that it follows, as JSON for a report or a picture file."""

from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.timeline import ticks_of
from vi2d.tasks.forecast.planning.groups import TOTAL
from vi2d.tasks.forecast.planning.series import Histories, Id, label_of

MOST_ROWS = 800

Chart = dict[str, Any]


def title_of(name: Id, target: str, has_ids: bool, n_targets: int) -> str:
    """Of one target of one series."""
    return ": ".join([label_of(name)] * has_ids + [target] * (n_targets > 1 or not has_ids))


def total_title(name: Id, id_names: list[str]) -> str:
    kept = [f"{column} {part}" for column, part in zip(id_names, name, strict=False) if part != TOTAL]
    return f"Total of {kept[0] if kept else 'all series'}"


def chart_of(title: str, series: Histories, number: int, column: int, quantiles: np.ndarray) -> Chart:
    """The data for a chart of one forecast and the rows before it.

    quantiles: (horizon, 3), the forecast and its bounds. Times are local seconds since 1970, or steps.
    """
    table, end, horizon = series.tables[number], series.ends[number], len(quantiles)
    first = max(
        0,
        end - min(max(4 * horizon, min(3 * table.timeline.period, 8 * horizon), 48), max(MOST_ROWS, horizon)),
    )
    stamps = table.timeline[:end].extended(horizon).stamps[first:]
    is_dated = isinstance(stamps, pd.DatetimeIndex)
    times = ticks_of(stamps.tz_localize(None)) / 1e6 if is_dated else ticks_of(stamps)
    return {
        "title": title,
        "is_dated": is_dated,
        "times": times.tolist(),
        "history": table.values[first:end, column].tolist(),
        "actual": table.values[end : end + horizon, column].tolist(),
        **dict(zip(("forecast", "lower", "upper"), quantiles.T.tolist(), strict=False)),
    }
