"""What the estimators share: arguments as keys, training, and saving."""

import os
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch

from vi2d.errors import UserError
from vi2d.estimators.folder import write_estimator
from vi2d.estimators.old_pickles import rebuilt_model
from vi2d.runs.keys import Keys, flatten
from vi2d.runs.resolve import resolve
from vi2d.runs.saved import FORMAT, SavedModel, task_for
from vi2d.tasks.model import TaskModel
from vi2d.training.processes import launched

# The key that each named argument sets.
_KEYS = {
    "backbone": "backbone.name",
    "head": "head.name",
    "preset": "preset",
    "horizon": "task.horizon",
    "lookback": "task.lookback",
    "point": "task.point",
    "length": "task.length",
    "window": "task.window",
    "false_alarm_rate": "task.false_alarm_rate",
    "entity_column": "data.entity_column",
    "max_steps": "train.max_steps",
    "epochs": "train.epochs",
    "batch_size": "train.batch_size",
    "lr": "train.lr",
    "pretrained": "pretrained",
    "freeze": "freeze",
    "random_state": "seed",
    "device": "device",
}

SHARED_TAGS = {
    "authors": "vi2d developers",
    "maintainers": "vi2d developers",
    "capability:multivariate": True,
    "capability:missing_values": True,
    "capability:random_state": True,
    "property:randomness": "derandomized",
}

Part = str | type | None
Device = str | torch.device | None
Folder = str | os.PathLike[str]
State = dict[str, Any]


def tiny(**arguments: Any) -> dict[str, Any]:
    """Arguments for sktime's checks, which fit hundreds of times."""
    small = {"backbone.width": 4, "backbone.n_patches": 2, "backbone.branches": ["long"]}
    return {"max_steps": 1, "batch_size": 2, "settings": small, **arguments}


class TaskEstimator:
    """Goes before sktime's base class.

    model_: the trained `torch.nn.Module`. notes_: what there is to know about how training went.
    """

    _data_keys: ClassVar[tuple[str, ...]] = ()  # those that mean something without a file

    get_params: Callable[..., dict[str, Any]]
    check_is_fitted: Callable[[], None]
    model_: Any
    device: Device = None  # for a pickle from before there was this argument

    def __getstate__(self) -> State:
        """A pickle has to open on a machine without the device."""
        state = vars(self) | {"_format": FORMAT}
        if "model_" in state and self.model_.device.type != "cpu":
            state["model_"] = deepcopy(self.model_).cpu()
        return state

    def __setstate__(self, state: State) -> None:
        vars(self).update(state)
        has_format, model = vars(self).pop("_format", None), state.get("model_")
        if not has_format and model and model.config.task.name.endswith(("anomaly", "forecast")):
            self.model_ = rebuilt_model(model)

    def save(self, path: Folder | None = None, serialization_format: str = "pickle") -> Any:
        """Write the folder that `vi2d.load` and `vi2d predict` read.

        Parameters
        ----------
        path : str or path, optional
            A new or an empty folder, or that of an earlier `save`, which is replaced. A small zip file of the
            same name goes beside it, for `sktime.base.load`.
        serialization_format : str
            sktime's "pickle" or "cloudpickle", for a call without a path.

        Returns
        -------
        Path or tuple
            The folder. Without a path, sktime's pickle in memory.

        Examples
        --------
        >>> import vi2d
        >>> from sktime.datasets import load_airline
        >>> y = load_airline()
        >>> vi2d.Forecaster(horizon=3, max_steps=0).fit(y).save("models/airline").name
        'airline'
        """
        if path is None:
            return super().save(None, serialization_format)  # type: ignore[misc]
        if serialization_format != "pickle":
            raise UserError("A saved folder holds JSON and safetensors. Leave serialization_format out.")
        self.check_is_fitted()
        if not hasattr(self, "model_"):
            raise UserError(
                "The estimator can only be saved if it was fitted on one column of labels, with two "
                "classes or more."
            )
        folder = Path(path).expanduser()
        write_estimator(folder, type(self), self.model_, self._write_state)
        return folder

    @classmethod
    def load_from_path(cls, serial: Folder) -> Self:
        """For `sktime.base.load`, which has unpickled the archive already and so trusts it."""
        from vi2d.estimators.loading import load

        return load(Path(serial).with_suffix(""), allow_import=True)

    @classmethod
    def _from_saved(cls, saved: SavedModel, model: TaskModel, state: State) -> Self:
        keys = {key: value for key, value in saved.keys.items() if cls._takes(key)}
        names = cls.get_param_names()  # type: ignore[attr-defined]
        arguments = {name: keys.pop(key, None) for name, key in _KEYS.items() if name in names}
        estimator: Any = cls(**arguments, settings=keys)  # type: ignore[call-arg]
        estimator.model_, estimator._is_fitted = model, True
        estimator._read_state(saved.folder, state)
        return estimator

    def _write_state(self, folder: Path) -> State:
        """What the estimator knows beyond its model: JSON, and any files of its own in `folder`."""
        return {}

    def _read_state(self, folder: Path, state: State) -> None:
        """`state` is empty for a model from the command line."""

    @classmethod
    def _takes(cls, key: str) -> bool:
        return key in cls._data_keys or not (key.startswith("data.") or key in ("task.name", "out"))

    def _keys(self) -> Keys:
        """The arguments as the command line's keys. One that is None leaves its key at the default."""
        arguments = self.get_params(deep=False)
        settings = arguments.pop("settings") or {}
        if not hasattr(settings, "items"):
            raise UserError(f'settings must be a dict such as {{"train.clip": 2}}, but is {settings!r}.')
        keys = flatten(settings)
        if refused := [key for key in keys if not self._takes(key)]:
            raise UserError(
                f"{refused[0]} only applies on the command line. An estimator has a fixed task, takes its "
                "data in `fit`, and writes files only in `save`. Leave it out of settings."
            )
        for name, value in arguments.items():
            if name in _KEYS and value is not None:
                if _KEYS[name] in keys:
                    raise UserError(f"{name} is given twice, also as {_KEYS[name]} in settings. Keep one.")
                keys[_KEYS[name]] = _as_setting(value)
        return keys

    def _train(self, keys: Keys, training: Any) -> None:
        """Train the task's model with these keys. training: what the task's `fit` takes."""
        config, pretrained = resolve(keys)
        with launched(config.train.precision, config.device) as processes, torch.enable_grad():
            task = task_for(config, processes)
            self.model_, history = task.fit(training, pretrained=pretrained)
        self.notes_ = self.model_.notes + task.remarks(history)


def _as_setting(value: Any) -> Any:
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, torch.device):
        return str(value)
    return value.randint(2**31 - 1) if isinstance(value, np.random.RandomState) else value
