"""`vi2d.load`."""

import os
from typing import Any

import vi2d
from vi2d.estimators.folder import read_state
from vi2d.runs.saved import SavedModel
from vi2d.tasks import task_class


def load(path: str | os.PathLike[str], entity: str | None = None, allow_import: bool = False) -> Any:
    """Open a saved model, on the CPU.

    Parameters
    ----------
    path : str or path
        A folder that `vi2d run` or an estimator's `save` wrote.
    entity : str, optional
        Which model, where the run trained several.
    allow_import : bool
        Consent to import the model's custom task, head or backbone, which runs that module's code.

    Returns
    -------
    estimator or TaskModel
        The fitted estimator. For a task of your own that names no estimator, its model.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_airline
    >>> y = load_airline()
    >>> folder = vi2d.Forecaster(horizon=3, max_steps=0).fit(y).save("models/airline")
    >>> vi2d.load("models/airline").predict().shape
    (3,)
    """
    saved = SavedModel(path, entity)
    model = saved.model(allow_import)
    if (name := task_class(model.config.task.name).estimator) is None:
        return model
    return getattr(vi2d, name)._from_saved(saved, model, read_state(saved.folder))
