"""One entity of a saved model, as its files hold it."""

from dataclasses import dataclass
from typing import Any

from vi2d.runs.keys import Keys
from vi2d.tasks.model import TaskModel
from vi2d.training.checkpoint import Weights


@dataclass(frozen=True)
class Stored:
    """One entity of a saved model, before it is built.

    entry: its JSON in config.json. model_class: where it is not its task's present one.
    """

    format: int
    keys: Keys
    entry: dict[str, Any]
    weights: Weights
    model_class: type[TaskModel] | None = None
