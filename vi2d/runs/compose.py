"""From a user's keys to a checked `Config`.

Later layers win: the task's defaults, their entry under `by_backbone`, the backbone's file, the preset's, a
pretrained run's backbone, the user's YAML file, and the user's keys. A preset for `every_backbone` leaves out
the two layers that tell backbones apart.
"""

import inspect
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from vi2d import configs
from vi2d.backbones import is_built_in
from vi2d.data.config import DataConfig
from vi2d.errors import UserError, require_choice, unknown
from vi2d.layers.arguments import is_plain
from vi2d.runs.keys import SELECTORS, Keys, convert, flatten, options_of, overridden, read_yaml
from vi2d.tasks import list_tasks, register_task, task_class
from vi2d.tasks.base import Task
from vi2d.tasks.config import Config, Part
from vi2d.tasks.network import imported, is_imported, part_class
from vi2d.training.config import TrainConfig
from vi2d.training.devices import require_device_name

_FILES = Path(configs.__file__).parent


def compose(given: Mapping[str, Any], inherited: Keys | None = None) -> Config:
    """The checked config that a user's keys and the defaults come to.

    given: dotted or nested keys. inherited: the backbone and length of a pretrained run.
    """
    user = user_keys(given)
    chosen = {**(inherited or {}), **user}
    if "task.name" not in chosen:
        _reject_misspelt_selectors(chosen)
        raise UserError(f"Choose a task: task={', task='.join(list_tasks())}.")
    task = str(chosen["task.name"])
    usual = chosen_task(task).default_backbone
    is_vi2d = asks_for_own_recipe(chosen, chosen_task(task).keys_of_vi2d) or not is_built_in(usual)
    backbone = str(chosen.get("backbone.name", "vi2d" if is_vi2d else usual))
    defaults = _shipped("task", task) if task in _names("task") else chosen_task(task).defaults
    part_class("backbone", backbone)
    sections = ("all", task, f"{task}/{str(chosen.get('data.source', '')).lower()}")
    general = {key: value for key, value in defaults.items() if key != "by_backbone"}
    own = [flatten(defaults.get("by_backbone", {}).get(backbone, {}))]
    if is_built_in(backbone) and backbone in _names("backbone"):
        own += _sections(_shipped("backbone", backbone), sections)
    if (preset := convert("preset", chosen.get("preset"), str | None)) is not None:
        require_choice("preset", preset, _names("preset"))
        by_backbone = _shipped("preset", preset)
        if "every_backbone" in by_backbone:
            own = _sections(by_backbone["every_backbone"], sections)
        elif is_built_in(backbone) and backbone in by_backbone:
            own += _sections(by_backbone[backbone], sections)
        else:
            raise UserError(
                f"preset={preset} has no settings for backbone={backbone}. Leave the preset out, or use "
                "preset=bare."
            )
    layers = [flatten(general), {"backbone.name": backbone}, *own]

    keys: Keys = {}
    for layer in [*layers, chosen]:
        if layer.get("train.steps") is not None:
            keys.pop("train.epochs", None)
        if layer.get("train.epochs") is not None:
            keys.pop("train.steps", None)
        keys = overridden(keys, layer)
    return build_config(keys)


def asks_for_own_recipe(keys: Keys, starts: tuple[str, ...] = ("backbone.",)) -> bool:
    """Whether they give a preset or a backbone's option. Without a backbone's name, those are for vi2d."""
    has_option = any(key.startswith(starts) for key in keys.keys() - {"backbone.name"})
    return has_option or convert("preset", keys.get("preset"), str | None) is not None


def chosen_task(name: str) -> type[Task]:
    """A task that the user has named, and so may be a `module.Class` to import."""
    if is_imported(name) and name not in list_tasks():
        register_task(name, imported("task", name))
    return task_class(name)


def user_keys(given: Mapping[str, Any]) -> Keys:
    """The keys as given, over those of the file that `config` names."""
    keys = flatten(given)
    path = keys.pop("config", None)
    if path is None:
        return keys
    return overridden(flatten(read_yaml(Path(path).expanduser())), keys)


def build_config(keys: Keys) -> Config:
    """Exactly these keys over the classes' own defaults, with no YAML layer."""
    task = chosen_task(keys["task.name"])
    classes = {"task": task.settings_class, "data": DataConfig, "train": TrainConfig}
    schema = {name: options_of(target) for name, target in classes.items()}
    for part in ("backbone", "head"):
        target = part_class(part, str(keys[f"{part}.name"]))
        schema[part] = {"name": (str, None), **options_of(target, skip=2)}
    options = {
        f"{group}.{name}": option for group, members in schema.items() for name, option in members.items()
    }
    options |= {name: option for name, option in options_of(Config).items() if name not in schema}

    for key in keys:
        if key not in options:
            raise _unknown_key(key, list(options))
    values: dict[str, dict[str, Any]] = {group: {} for group in (*schema, "")}
    for key, (hint, default) in options.items():
        if key not in keys and default is inspect.Parameter.empty:
            raise UserError(f"{key} has no default: give it a value.")
        group, _, name = key.rpartition(".")
        if key in keys:
            values[group][name] = convert(key, keys[key], hint)
        elif group not in ("backbone", "head") or is_plain(default):  # any other is left to the constructor
            values[group][name] = default
    config = Config(
        **{name: target(**values[name]) for name, target in classes.items()},
        backbone=Part(values["backbone"].pop("name"), values["backbone"]),
        head=Part(values["head"].pop("name"), values["head"]),
        **values[""],
    )
    require_choice(f"protocol for task={config.task.name}", config.protocol, task.protocols)
    require_device_name(config.device)
    if config.train.max_steps == 0 and not (task.takes_forecaster or task.works_untrained):
        raise UserError(
            "train.max_steps must be positive, but is 0. Only task=forecast, task=short_forecast and "
            "task=anomaly work untrained."
        )
    if config.train.max_steps == 0 and config.is_bare:
        raise UserError(
            "preset=bare uses nothing but a trained network, so train.max_steps must be positive."
        )
    if config.seed < 0:
        raise UserError(f"seed must be at least 0, but is {config.seed}.")
    if (config.freeze or config.pretrained_entity) and config.pretrained is None:
        raise UserError(
            "freeze and pretrained_entity need a trained backbone: add pretrained=<a run's folder>."
        )
    return config


@cache
def _shipped(folder: str, name: str) -> dict[str, Any]:
    return read_yaml(_FILES / folder / f"{name}.yaml")


def _names(folder: str) -> list[str]:
    return sorted(path.stem for path in (_FILES / folder).glob("*.yaml"))


def _sections(content: dict[str, Any], names: tuple[str, ...]) -> list[Keys]:
    return [flatten(content[name]) for name in names if name in content]


def _unknown_key(key: str, valid: list[str]) -> UserError:
    group, _, name = key.rpartition(".")
    valid = [*SELECTORS, "config", *(other for other in valid if other not in SELECTORS.values())]
    same_name = [other for other in valid if other.endswith(f".{name}")]
    if same_name:
        return UserError(f"Unknown key {key!r}. Did you mean {same_name[0]!r}?")
    return unknown("key", key, [other for other in valid if other.startswith(f"{group}.")] or valid)


def _reject_misspelt_selectors(keys: Keys) -> None:
    valid = [*SELECTORS, *options_of(Config)]
    for key in keys:
        if key.partition(".")[0] not in valid:
            raise unknown("key", key, dict.fromkeys(valid))
