"""`vi2d.load`."""

import os
from typing import Any

import vi2d
from vi2d.estimators.folder import read_state
from vi2d.runs.saved import SavedModel
from vi2d.tasks import task_class


def load(path: str | os.PathLike[str], entity: str | None = None, allow_import: bool = False) -> Any:
    """The fitted estimator for a folder that `vi2d run` or an estimator's `save` wrote.

    For a task of your own that names no estimator, this is its model.

    entity: which model, where the run trained several.
    allow_import: consent to import the model's custom task, head or backbone, which runs that module's code.
    """
    saved = SavedModel(path, entity)
    model = saved.model(allow_import)
    if (name := task_class(model.config.task.name).estimator) is None:
        return model
    return getattr(vi2d, name)._from_saved(saved, model, read_state(saved.folder))
