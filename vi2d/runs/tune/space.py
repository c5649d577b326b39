"""Which keys a search varies: the task's defaults or the user's, and only those that validation can judge."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from vi2d import configs
from vi2d.errors import UserError, require_choice
from vi2d.runs.folder import INCIDENTAL
from vi2d.runs.keys import Keys, flatten, read_yaml
from vi2d.runs.resolve import resolve
from vi2d.runs.sweep.jobs import try_network
from vi2d.runs.tune.dimensions import Dimension, read_dimension
from vi2d.tasks import task_class
from vi2d.tasks.config import Config

Space = dict[str, Dimension]

_SHIPPED = Path(configs.__file__).parent / "tune" / "spaces.yaml"
_MODEL_GROUPS = ("backbone", "head", "train", "freeze")


@dataclass
class TuningDefaults:
    """What a task says about tuning it. configs/tune/spaces.yaml explains the fields."""

    space: Keys = field(default_factory=dict)
    holdout: Keys = field(default_factory=dict)
    unseen: list[str] = field(default_factory=list)


def tuning_defaults_of(task: str) -> TuningDefaults:
    shipped = read_yaml(_SHIPPED)
    own = shipped["tasks"].get(task) or task_class(task).tuning
    for name in own:
        require_choice(
            f"entry in the `tuning` of task={task}", name, [one.name for one in fields(TuningDefaults)]
        )
    space = shipped["space"] | flatten(own.get("space", {}))
    return TuningDefaults(
        {key: written for key, written in space.items() if written is not None},
        flatten(own.get("holdout", {})),
        list(own.get("unseen", [])),
    )


def values_of(config: Config) -> Keys:
    """With lists for tuples, as they come back from a file."""
    values = flatten(config.to_dict())
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}


def default_space(fixed: Keys, config: Config, tuning: TuningDefaults) -> Space:
    """The keys to search where the user names none. config: what the fixed keys come to."""
    space, present = {}, values_of(config)
    for key in tuning.space:
        is_trained_already = config.pretrained is not None and key.startswith("backbone.")
        is_option = key.startswith(("backbone.", "head."))
        if key not in fixed and not is_trained_already and (key in present or not is_option):
            _require_judged(key, config, tuning)
            try:
                space[key] = _dimension(key, tuning.space[key], fixed, config)
            except UserError:
                if not is_option:  # which may not suit the others, as half a width need not suit the heads
                    raise
    if not space:
        raise UserError(
            f"Nothing is left to search, since the keys that you set stay fixed. Leave out some of "
            f"{', '.join(key for key in tuning.space if key in fixed)}, or name others, such as "
            "tune.space.train.warmup=0..0.3."
        )
    return space


def users_space(written: Mapping[str, Any], fixed: Keys, config: Config, tuning: TuningDefaults) -> Space:
    for key in written:
        if key in fixed:
            raise UserError(f"{key} is both fixed and searched. Remove {key} or tune.space.{key}.")
        if key.startswith("backbone.") and config.pretrained is not None and "pretrained" in fixed:
            raise UserError(
                f"{key} cannot be searched, since pretrained={config.pretrained} decides the backbone. "
                "Remove one of them."
            )
        _require_judged(key, config, tuning)
    return {key: _dimension(key, values, fixed, config) for key, values in written.items()}


def _dimension(key: str, written: Any, fixed: Keys, config: Config) -> Dimension:
    return read_dimension(key, written, values_of(config).get(key), partial(_checked, fixed, key))


def _checked(fixed: Keys, key: str, value: Any) -> Any:
    config, _ = resolve(fixed | {key: value})
    if key.startswith(("backbone.", "head.")):
        try_network(config)
    return values_of(config)[key]


def _require_judged(key: str, config: Config, tuning: TuningDefaults) -> None:
    group, _, name = key.partition(".")
    remedy = f"Give it one value, or compare its values' runs with `vi2d sweep {key}=a,b`."
    if key in (*INCIDENTAL, "out", "config"):
        raise UserError(f"{key} does not change the model, so it cannot be searched. Give it one value.")
    if group in _MODEL_GROUPS or key not in values_of(config):  # an unknown key is refused with its values
        return
    if group == "task" and name in tuning.unseen:
        raise UserError(f"{key} cannot be searched: the validation loss does not depend on it. {remedy}")
    if not (group == "task" and task_class(config.task.name).is_comparable(name, config.data.source)):
        raise UserError(
            f"{key} cannot be searched: it can change what the validation loss measures, so the trials "
            f"could not be compared. {remedy}"
        )
