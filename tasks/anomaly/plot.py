"""A picture file of a detector's scores, and of its worst events with their sensors."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from vi2d.data.names import counted
from vi2d.pages.drawing import COLOUR, drawing, tidy
from vi2d.tasks.anomaly.fleet import ScoredTable
from vi2d.tasks.anomaly.picture import DRAWN_EVENTS, Json, picture_of
from vi2d.tasks.anomaly.report import ranked

ALARM, INK = "#c62828", "#444444"


def write_events_plot(path: Path, judged: dict[Any, ScoredTable]) -> str:
    """Returns what was drawn, in words. The scores are those of the machine with the worst event."""
    pictures = {"" if name is None else f"{name}: ": picture_of(one) for name, one in judged.items()}
    events = ranked(pictures)[:DRAWN_EVENTS]
    machine, n_rows = events[0][0] if events else next(iter(pictures)), 1 + -(-len(events) // 2)
    with drawing(path, 12, 0.6 + 2.2 * n_rows) as figure:
        grid = figure.add_gridspec(n_rows, 2)
        _draw_scores(figure.add_subplot(grid[0, :]), machine, pictures[machine])
        for place, (name, event) in enumerate(events):
            _draw_event(figure.add_subplot(grid[divmod(place + 2, 2)]), f"{place + 1}. {name}", event)
    return "the scores" + f" and {counted(len(events), 'event')}, worst first" * bool(events)


def _draw_scores(axes: Axes, machine: str, picture: Json) -> None:
    x = _places(picture["times"]["x"], picture["times"]["dated"])
    scores, thresholds = np.array(picture["scores"]), np.array(picture["threshold"])
    axes.plot(x, scores, color=COLOUR, linewidth=0.9, label="Score")
    axes.plot(x, thresholds, color=INK, linewidth=0.8, linestyle="--", label="Threshold")
    axes.plot(x, np.where(scores > thresholds, scores, np.nan), ".", color=ALARM, label="Flagged")
    if scores.max() > 100 * scores.min():  # over less, a logarithmic axis has hardly any labels
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    tidy(axes, machine + "anomaly score", x)


def _draw_event(axes: Axes, prefix: str, event: Json) -> None:
    sensor = event["sensors"][0]
    x = _places(sensor["x"], sensor["dated"])
    low, high, values = (np.array(sensor[key], float) for key in ("low", "high", "values"))
    start, end = _places(event["flagged"], sensor["dated"])
    axes.axvspan(start, end, color=ALARM, alpha=0.18, linewidth=2, label="Event")
    axes.fill_between(x, low, high, color=COLOUR, alpha=0.18, linewidth=0, label="Expected range")
    axes.plot(x, values, color=INK, linewidth=1.1, label="Reading")
    tidy(axes, f"{prefix}{sensor['name']} at {event['peak']}", x)


def _places(x: list[float], dated: bool) -> np.ndarray:
    return (np.array(x) * 1e6).astype("datetime64[us]") if dated else np.array(x)
