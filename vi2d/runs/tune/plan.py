"""From the keys of `vi2d tune` to a search, with all of them checked before any trial."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vi2d.errors import UserError, require_positive, unknown
from vi2d.runs.compose import user_keys
from vi2d.runs.folder import Identity, file_name, identify, short_digest
from vi2d.runs.former import FORECASTS, with_former_defaults
from vi2d.runs.keys import SELECTORS, Keys, convert, flatten
from vi2d.runs.resolve import resolve
from vi2d.runs.runner import require_data
from vi2d.runs.sweep.jobs import try_network
from vi2d.runs.tune.space import Space, default_space, tuning_defaults_of, users_space, values_of
from vi2d.tasks import task_class
from vi2d.tasks.config import Config

DEFAULT_MINUTES = 10

SPACE = "tune.space."


@dataclass
class SearchPlan:
    """What a search varies, what it holds fixed, and how long it may take.

    fixed: the keys of every trial and of the final run. holdout: those of the trials alone.
    defaults: the first trial's value of each searched key. seconds, trials: the budget; one may be infinite.
    former: what `identity` was without the space, if the task trained another network in an earlier release.
    """

    fixed: Keys
    holdout: Keys
    space: Space
    defaults: Keys
    seconds: float
    trials: float
    seed: int
    identity: Identity
    out: Path
    notes: list[str]
    former: Identity | None = None


def make_plan(given: Mapping[str, Any], precision: str | None = None) -> SearchPlan:
    """Check the keys of `vi2d tune`, and plan the search. precision: the launcher's."""
    keys = user_keys(given)
    fixed = {key: value for key, value in keys.items() if key.partition(".")[0] != "tune"}
    seconds, trials = _budget({key: keys[key] for key in keys if key not in fixed})
    written, notes = _written_space(keys, flatten(given))
    config, pretrained = resolve(fixed)
    earlier = with_former_defaults(fixed, config)
    if config.pretrained is None:
        config, pretrained = resolve(fixed := fixed | _same_network(fixed, written, config))
    require_data(config)
    try_network(config)
    config.train.precision = config.train.precision or precision
    task, tuning = task_class(config.task.name), tuning_defaults_of(config.task.name)

    space = users_space(written, fixed, config, tuning) if written else default_space(fixed, config, tuning)
    defaults = {key: values_of(config).get(key) for key in space}
    if config.pretrained and (options := [key for key in space if key.startswith("backbone.")]):
        notes.append(
            f"Searching {options[0]} means that the weights of {config.pretrained} are not used, since only "
            "the default backbone can start from them."
        )
        defaults |= dict.fromkeys(key for key in options if key != "backbone.name")
    holdout = {key: value for key, value in tuning.holdout.items() if key not in fixed}
    if holdout:
        words = " ".join(f"{key}={value}" for key, value in holdout.items())
        if config.train.patience or "train.patience" in space:
            raise UserError(f"train.patience needs validation data in the final run too: add {words}.")
        notes.append(f"The trials have {words}. The final run does not, and learns from all training data.")
    notes += filter(None, [task.ranked_note])

    dataset = task(config).load()
    identity = identify(config, not dataset.named, pretrained)
    identity |= {SPACE + key: str(dimension) for key, dimension in space.items()}
    name = f"tune-{config.task.name[:16]}-{dataset.name[:20]}-{short_digest(identity)}"
    out = Path(config.out).expanduser() if config.out else Path("runs", file_name(name))
    notes = [*dataset.notes, *notes]
    former = None
    if config.task.name in (*FORECASTS, "anomaly"):
        then, weights, _ = next((one for one in earlier if one.until == 3), (config, pretrained, 3))
        then.train.precision = config.train.precision
        former = identify(then, not dataset.named, weights)
    return SearchPlan(
        fixed, holdout, space, defaults, seconds, trials, config.seed, identity, out, notes, former
    )


def _same_network(fixed: Keys, searched: Keys, config: Config) -> Keys:
    """Keys that keep the trials comparable, since an option without a backbone's name asks for vi2d.

    A detector's `next_rows` head has a loss of its own, so a search over backbones goes without it.
    """
    if "backbone.name" in searched:
        is_own_loss = config.head.name == "next_rows" and "head.name" not in searched | fixed
        return {"head.name": resolve(fixed | {"backbone.name": "vi2d"})[0].head.name} if is_own_loss else {}
    is_vi2d = any(key.startswith(task_class(config.task.name).keys_of_vi2d) for key in searched)
    return {"backbone.name": fixed.get("backbone.name", "vi2d" if is_vi2d else config.backbone.name)}


def _budget(keys: Keys) -> tuple[float, float]:
    for key in keys:
        if key == "tune.space":
            raise UserError("Name the key to search, such as tune.space.train.lr=1e-4..1e-2.")
        if key not in ("tune.minutes", "tune.trials") and not key.startswith(SPACE):
            raise unknown("key", key, ["tune.minutes", "tune.trials", SPACE + key.removeprefix("tune.")])
    minutes = convert("tune.minutes", keys.get("tune.minutes"), float | None)
    trials = convert("tune.trials", keys.get("tune.trials"), int | None)
    require_positive(**{"tune.minutes": minutes, "tune.trials": trials})
    return 60 * (minutes or (math.inf if trials else DEFAULT_MINUTES)), trials or math.inf


def _written_space(keys: Keys, typed: Keys) -> tuple[Keys, list[str]]:
    """The user's space, and notes. The command line takes a key out of a file's space by fixing it."""
    written, notes = {}, []
    for name in sorted(name for name in keys if name.startswith(SPACE)):
        key = SELECTORS.get(short := name.removeprefix(SPACE), short)
        if key in typed and name not in typed:
            notes.append(f"{short} is fixed on the command line, so the file's {name} is not searched.")
        else:
            written[key] = keys[name]
    if notes and not written:
        raise UserError("The command line fixes every key of the file's tune.space. Leave one to search.")
    return written, notes
