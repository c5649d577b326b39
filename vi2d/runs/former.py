"""Defaults that have changed, so that a command still finds the folder it began in an earlier release."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from vi2d.errors import UserError
from vi2d.runs.compose import user_keys
from vi2d.runs.keys import Keys
from vi2d.runs.resolve import resolve
from vi2d.tasks.config import Config
from vi2d.training.checkpoint import Weights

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
# The same for the two tasks whose defaults changed with format 3.
FORECASTS = ("forecast", "short_forecast")
_CHANGES += [
    ({"task": "forecast"}, {"pretrained": "vi2d-base"}),
    ({"task": "short_forecast"}, {"pretrained": None, "train.validations": None}),
    *(({"task": task}, {"backbone.name": "vi2d"}) for task in FORECASTS),
    *(({"task": task, "preset": None}, {"train.lr": 4e-3, "train.ema": 0.99}) for task in FORECASTS),
    *(
        ({"task": task, "head": head}, {"head.name": "mlp", "head.hidden": hidden, "head.depth": depth})
        for task, hidden, depth in (("forecast", 64, 1), ("short_forecast", 256, 3))
        for head in (None, "mlp")
    ),
]


class Former(NamedTuple):
    """What `resolve` gave before the format `until`."""

    config: Config
    pretrained: Weights | None
    until: int


def with_former_defaults(keys: Mapping[str, Any], config: Config) -> Former | None:
    """What the keys that gave `config` meant earlier. None where they meant the same, or nothing."""
    chosen = {"task": config.task.name, "backbone": config.backbone.name, "preset": config.preset}
    chosen["head"] = user_keys(keys).get("head.name")
    defaults = {
        key: value
        for where, then in _CHANGES
        if where.items() <= chosen.items()
        for key, value in then.items()
    }
    try:
        former, pretrained = resolve(keys, defaults) if defaults else (config, None)
    except UserError:
        return None
    former.train.precision = config.train.precision
    return None if former == config else Former(former, pretrained, 3 if config.task.name in FORECASTS else 2)
