"""Opening a forecaster or a detector that the release of format 2 pickled.

Such a pickle names classes that have since changed or gone. They are filled as mere containers, and the model
is then rebuilt from their settings and tensors, just as one from a saved folder is.
"""

import sys
from dataclasses import is_dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

from torch import nn

from vi2d.runs.keys import flatten
from vi2d.runs.saved import rebuilt
from vi2d.runs.stored import Stored
from vi2d.tasks.model import TaskModel

_REMOVED = {
    "anomaly": {"scorer.evidence": ["Frame"]},
    "forecast": {
        "learned": ["Base", "ChannelSizes", "Effects", "Standardisation"],
        "channel_ridge": ["ChannelRidge"],
        "intervals": ["Intervals"],
        "pretrained.network": ["Pretrained", "_Residual"],
        "pretrained.sizes": ["Sizes"],
        "steps": ["StepNetwork"],
    },
}


class _Container(nn.Module):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


def stand_in_for_removed_classes(task: str) -> None:
    """Put a container wherever such a pickle will look for a class of this task that is gone."""
    for path, names in _REMOVED[task].items():
        where = f"vi2d.tasks.{task}.{path}"
        try:
            module = import_module(where)
        except ModuleNotFoundError:
            module = sys.modules[where] = ModuleType(where)
        vars(module).update(dict.fromkeys(names, _Container))


def rebuilt_model(old: TaskModel) -> TaskModel:
    entry = {"learned": _as_json(old.learned), "findings": _as_json(old.findings)}
    tensors = _Container()  # The present class would look for tensors that the old one did not have.
    tensors.__setstate__(vars(old))
    model = rebuilt(Stored(2, flatten(old.config.to_dict()), entry, tensors.state_dict()), "the pickle")
    model.notes = old.notes
    return model


def _as_json(value: Any) -> Any:
    if is_dataclass(value) or isinstance(value, _Container):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _as_json(one) for key, one in value.items()}
    return [_as_json(one) for one in value] if isinstance(value, list | tuple) else value
