"""Defaults that have changed, so that a command still finds the folder it began in an earlier release."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from vi2d.errors import UserError
from vi2d.runs.compose import user_keys
from vi2d.runs.keys import Keys
from vi2d.runs.resolve import resolve
from vi2d.tasks.config import Config
from vi2d.training.checkpoint import Weights

FORECASTS = ("forecast", "short_forecast")

# Where a config has all the values on the left, the keys on the right were its defaults. The head is the
# one that the user has named, if any.
_BEFORE_FORMAT_2: list[tuple[Keys, Keys]] = [
    ({"task": "classification"}, {"task.filters": None}),
    ({"task": "long_forecast"}, {"task.by_channel": None}),
    ({"task": "long_forecast", "preset": None, "head": None}, {"head.name": "linear", "head.dropout": 0.2}),
    ({"task": "long_forecast", "preset": None, "head": "linear"}, {"head.dropout": 0.2}),
    ({"task": "long_forecast", "preset": None, "head": "mlp"}, {"head.hidden": 256, "head.dropout": 0.0}),
    ({"task": "anomaly"}, {"task.smoothing": 5.0}),
    ({"task": "anomaly", "backbone": "vi2d"}, {"backbone.n_patches": 20, "train.lr": 5e-3}),
    ({"task": "anomaly", "preset": "paper"}, {"head.name": "bottleneck", "task.plain": None}),
]
_BEFORE_FORMAT_3: list[tuple[Keys, Keys]] = [
    ({"task": "regression"}, {"task.filters": None}),
    ({"task": "forecast"}, {"pretrained": "vi2d-base"}),
    ({"task": "short_forecast"}, {"pretrained": None, "train.validations": None}),
    *(({"task": task}, {"backbone.name": "vi2d"}) for task in (*FORECASTS, "anomaly")),
    *(({"task": task, "preset": None}, {"train.lr": 4e-3, "train.ema": 0.99}) for task in FORECASTS),
    *(
        ({"task": task, "head": head}, {"head.name": "mlp", "head.hidden": hidden, "head.depth": depth})
        for task, hidden, depth in (("forecast", 64, 1), ("short_forecast", 256, 3))
        for head in (None, "mlp")
    ),
]


class FormerConfig(NamedTuple):
    """What `resolve` gave before the format `until`."""

    config: Config
    pretrained: Weights | None
    until: int


def with_former_defaults(keys: Mapping[str, Any], config: Config) -> list[FormerConfig]:
    """Whatever else the keys that gave `config` have meant, the latest first."""
    found, defaults = list[FormerConfig](), Keys()
    for until, changes in ((3, _BEFORE_FORMAT_3), (2, _BEFORE_FORMAT_2)):
        chosen = {"task": config.task.name, "backbone": config.backbone.name, "preset": config.preset}
        chosen["head"] = user_keys(keys).get("head.name")
        if not (matches := [then for where, then in changes if where.items() <= chosen.items()]):
            continue
        defaults |= {key: value for then in matches for key, value in then.items()}
        try:
            former, pretrained = resolve(keys, defaults)
        except UserError:
            break
        former.train.precision = config.train.precision
        if former != config:
            found.append(FormerConfig(config := former, pretrained, until))
    return found
