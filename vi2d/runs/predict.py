"""Predicting on a new file from a saved model alone."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.loading import require_reading_keys
from vi2d.errors import UserError
from vi2d.runs.saved import SavedModel
from vi2d.tasks import task_class
from vi2d.tasks.base import Task
from vi2d.tasks.model import TaskModel
from vi2d.training.devices import device_type


def predict_file(
    model_path: str | os.PathLike[str],
    data_path: str | os.PathLike[str],
    *,
    entity: str | None = None,
    level: float | None = None,
    reading: dict[str, str] | None = None,
    allow_import: bool = False,
    events: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """The predictions, and what the reader understood. reading: `data.*` keys, `task.point`, `device`."""
    task, model = open_model(model_path, os.fspath(data_path), entity, reading, allow_import)
    return predict_with(task, model, data_path, level, events)


def predict_with(
    task: Task, model: TaskModel, data_path: str | os.PathLike[str], level: float | None, events: bool
) -> tuple[pd.DataFrame, list[str]]:
    if level is not None and not task.has_intervals:
        raise UserError(
            f"Only forecasts have intervals, and this model's task is {model.config.task.name}. "
            "Leave --level out."
        )
    path = Path(data_path).expanduser()
    return task.predict_events(model, path) if events else task.predict_file(model, path, level)


def open_model(
    model_path: str | os.PathLike[str],
    source: str,
    entity: str | None,
    reading: dict[str, str] | None,
    allow_import: bool,
) -> tuple[Task, TaskModel]:
    """The model, and its task with the keys by which to read the file `source`."""
    saved = SavedModel(model_path, entity)
    reading = dict(reading or {})
    device = device_type(reading.pop("device", "cpu"))
    for key in reading:
        if key == "task.point":
            if saved.keys["task.name"] not in ("forecast", "short_forecast"):
                raise UserError(
                    "Only task=forecast and task=short_forecast have means and totals, and this model's task "
                    f"is {saved.keys['task.name']}. Leave task.point and --totals out."
                )
        elif not key.startswith("data.") or key.removeprefix("data.") in _FIXED_BY_TRAINING:
            raise UserError(
                f"{key} was fixed when the model was trained. Give only device, task.point, and keys that "
                "say how to read the file."
            )
    saved.keys |= reading
    model = saved.model(allow_import).to(device)
    # The task reads by the given keys alone. Training's stay with the model, for what the file leaves open.
    keys = model.config.data
    given = {name: value for name, value in vars(keys).items() if f"data.{name}" in reading}
    data = DataConfig(source, **given)
    task = task_class(model.config.task.name)(replace(model.config, data=replace(data, target=keys.target)))
    require_reading_keys(data, task.form, task.settings.name)
    if entity is not None and keys.entity_column:
        task.config.data.entities = [entity]
    return task, model


_FIXED_BY_TRAINING = (
    "source",
    "root",
    "name",
    "entities",
    "test",
    "test_fraction",
    "target",
    "known",
    "static",
)
