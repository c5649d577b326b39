"""`vi2d.load`."""

import os
from typing import Any

import vi2d
from vi2d.errors import require_choice
from vi2d.estimators.folder import read_state
from vi2d.runs.saved import SavedModel

_ESTIMATORS = {
    "anomaly": "AnomalyDetector",
    "classification": "Classifier",
    "long_forecast": "Forecaster",
    "short_forecast": "Forecaster",
}


def load(path: str | os.PathLike[str], entity: str | None = None, allow_import: bool = False) -> Any:
    """The fitted estimator for a folder that `vi2d run` or an estimator's `save` wrote.

    entity: which model, where the run trained several.
    allow_import: consent to import the model's custom head or backbone, which runs that module's code.
    """
    saved = SavedModel(path, entity)
    task = saved.keys.get("task.name")
    require_choice("task", task, _ESTIMATORS)
    estimator = getattr(vi2d, _ESTIMATORS[str(task)])
    return estimator._from_saved(saved, read_state(saved.folder), allow_import)
