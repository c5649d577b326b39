"""The registry of tasks."""

from importlib import import_module
from typing import TYPE_CHECKING

from vi2d.errors import require_choice

if TYPE_CHECKING:
    from vi2d.tasks.base import Task

_BUILT_IN = {
    "anomaly": "AnomalyTask",
    "long_forecast": "LongForecastTask",
    "short_forecast": "ShortForecastTask",
    "classification": "ClassificationTask",
}


def list_tasks() -> list[str]:
    return list(_BUILT_IN)


def task_class(name: str) -> "type[Task]":
    require_choice("task", name, _BUILT_IN)
    return getattr(import_module(f"vi2d.tasks.{name}.task"), _BUILT_IN[name])
