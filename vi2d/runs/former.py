"""Defaults that have changed since format 1, so that a command still finds the folder that it began then."""

from collections.abc import Mapping
from typing import Any

from vi2d.errors import UserError
from vi2d.runs.compose import user_keys
from vi2d.runs.keys import Keys
from vi2d.runs.resolve import resolve
from vi2d.tasks.config import Config

# Where a config has all the values on the left, the keys on the right were its defaults. The head is the
# one that the user has named, if any.
_CHANGES: list[tuple[Keys, Keys]] = [
    ({"task": "classification"}, {"task.filters": None}),
    ({"task": "long_forecast"}, {"task.by_channel": None}),
    ({"task": "long_forecast", "preset": None, "head": None}, {"head.name": "linear", "head.dropout": 0.2}),
    ({"task": "long_forecast", "preset": None, "head": "linear"}, {"head.dropout": 0.2}),
    ({"task": "long_forecast", "preset": None, "head": "mlp"}, {"head.hidden": 256, "head.dropout": 0.0}),
    ({"task": "anomaly"}, {"task.smoothing": 5.0}),
    ({"task": "anomaly", "backbone": "vi2d"}, {"backbone.n_patches": 20, "train.lr": 5e-3}),
    ({"task": "anomaly", "preset": "paper"}, {"head.name": "bottleneck", "task.plain": None}),
]


def with_former_defaults(keys: Mapping[str, Any], config: Config) -> Config | None:
    """What the keys that gave `config` meant in format 1. None where they meant the same, or nothing."""
    chosen = {"task": config.task.name, "backbone": config.backbone.name, "preset": config.preset}
    chosen["head"] = user_keys(keys).get("head.name")
    defaults = {
        key: value
        for where, then in _CHANGES
        if where.items() <= chosen.items()
        for key, value in then.items()
    }
    try:
        former = resolve(keys, defaults)[0] if defaults else config
    except UserError:
        return None
    former.train.precision = config.train.precision
    return None if former == config else former
