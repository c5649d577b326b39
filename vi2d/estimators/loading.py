"""Opening saved models and streams: `vi2d.load` and `vi2d.load_stream`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import vi2d
from vi2d.errors import UserError
from vi2d.estimators.folder import read_state
from vi2d.runs.saved import SavedModel
from vi2d.tasks import task_class

if TYPE_CHECKING:
    from vi2d.estimators.stream import DetectorStream


def load(path: str | os.PathLike[str], entity: str | None = None, allow_import: bool = False) -> Any:
    """Open a saved model, on the CPU.

    Parameters
    ----------
    path : str or path
        A folder that `vi2d run` or an estimator's `save` wrote.
    entity : str, optional
        The name of the model to load, if the run trained several. Without it, a detector that has one
        model per machine is loaded with all its machines.
    allow_import : bool
        Allow vi2d to import the model's custom task, head or backbone. Importing runs that module's code.

    Returns
    -------
    estimator or TaskModel
        The fitted estimator. If a task of your own names no estimator, you get its PyTorch model.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_airline
    >>> y = load_airline()
    >>> folder = vi2d.Forecaster(horizon=3, max_steps=0).fit(y).save("models/airline")
    >>> vi2d.load("models/airline").predict().shape
    (3,)
    """
    saved = SavedModel(path, None if entity is None else str(entity))
    if entity is not None and saved.keys.get("data.entity_column"):
        saved.keys |= {"data.entity_column": None, "data.entities": None}
    model = saved.model(allow_import)
    if (name := task_class(model.config.task.name).estimator) is None:
        return model
    return getattr(vi2d, name)._from_saved(saved, model, read_state(saved.folder))


def load_stream(
    model: Any, state: str | os.PathLike[str], entity: str | None = None, allow_import: bool = False
) -> "DetectorStream":
    """Open a saved stream of a detector, so that live scoring carries on where it stopped.

    Parameters
    ----------
    model : str, path or AnomalyDetector
        The detector's folder, or the fitted detector itself.
    state : str or path
        A file that `stream.save` or `vi2d watch --state` wrote for this detector.
    entity : str, optional
        The name of the model to load, if the run trained several.
    allow_import : bool
        Allow vi2d to import the model's custom head or backbone. Importing runs that module's code.

    Examples
    --------
    >>> import numpy as np, vi2d
    >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
    >>> detector = vi2d.AnomalyDetector(max_steps=0).fit(normal)
    >>> stream = detector.stream()
    >>> scores = stream.push(new[:10])
    >>> folder, file = detector.save("models/pump"), stream.save("pump.state")
    >>> vi2d.load_stream("models/pump", "pump.state").push(new[10]).index.tolist()
    [10]
    """
    detector = load(model, entity, allow_import) if isinstance(model, str | os.PathLike) else model
    if not isinstance(detector, vi2d.AnomalyDetector):
        raise UserError(f"Only a detector has a stream, and this model is a {type(detector).__name__}.")
    stream = detector.stream()
    stream._restore(Path(state).expanduser())
    return stream
