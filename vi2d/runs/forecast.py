"""Forecasting a file with pretrained weights as they are."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vi2d.data import PANEL, Panel, read_panel
from vi2d.data.loading import require_inspected_keys
from vi2d.errors import UserError
from vi2d.runs.keys import Keys
from vi2d.runs.resolve import resolve
from vi2d.runs.saved import task_for
from vi2d.tasks.forecast.plan import Past
from vi2d.tasks.forecast.reading import end_of, targets_of
from vi2d.weights import holds_forecaster

_SETTINGS = ("horizon", "level", "period", "floor", "ceiling", "keep_wild", "holidays")
_TAKEN = ("pretrained", *(f"task.{name}" for name in _SETTINGS))


@dataclass
class FileForecast:
    """past: the file's series up to their last values. targets: the columns that `table` forecasts."""

    table: pd.DataFrame
    notes: list[str]
    past: Panel
    targets: list[int]
    level: float


def forecast_file(path: str | os.PathLike[str], keys: Keys) -> FileForecast:
    for key in keys:
        if key not in _TAKEN and (key == "data.source" or not key.startswith("data.")):
            raise UserError(
                f"vi2d forecast trains nothing, and takes no {key}. It takes data.* keys and "
                f"{', '.join(_TAKEN)}. For the others, use `vi2d run task=forecast`."
            )
    config, weights = resolve({**keys, "task": "forecast", "data": os.fspath(path), "train.max_steps": 0})
    if config.pretrained is not None and not holds_forecaster(config.pretrained):
        raise UserError(
            f"{config.pretrained} is not from `vi2d pretrain`. For a run's model, use `vi2d predict`."
        )
    require_inspected_keys(config.data, PANEL, "vi2d forecast")
    panel, notes = read_panel(Path(path).expanduser(), config.data, by_column=False)
    task, targets = task_for(config), targets_of(config, panel)
    past = Panel(panel.ids, [table.rows(0, end_of(table, targets)) for table in panel.tables], panel.findings)
    horizon = config.task.horizon or _usual_horizon(panel, past)
    model, _ = task.fit(Past(past, horizon), pretrained=weights)
    table, remarks = task.predict_panel(model, panel, config.task.level)
    notes += [f"No --horizon was given, so {horizon} steps are forecast."] * (config.task.horizon is None)
    return FileForecast(
        table, list(dict.fromkeys(notes + model.notes + remarks)), past, targets, config.task.level
    )


def _usual_horizon(panel: Panel, past: Panel) -> int:
    """The rows of known inputs at the file's end; or else two seasons, up to a third of the past."""
    longest = max(past.tables, key=len)
    empty = min(len(whole) - len(known) for whole, known in zip(panel.tables, past.tables, strict=True))
    return empty or max(1, min(max(12, 2 * longest.timeline.period), len(longest) // 3))
