"""From a user's keys to a config, and the weights that its backbone starts from."""

from collections.abc import Mapping
from typing import Any

from vi2d.backbones import is_built_in
from vi2d.errors import UserError
from vi2d.layers.arguments import IMPORT
from vi2d.runs.compose import asks_for_own_recipe, chosen_task, compose, user_keys
from vi2d.runs.keys import Keys, convert, flatten, overridden
from vi2d.runs.saved import find_backbone
from vi2d.runs.saved_backbone import StoredBackbone
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.pretraining.storage import read_sizes, starting_forecaster
from vi2d.tasks.network import is_imported
from vi2d.training.checkpoint import Weights
from vi2d.weights import holds_forecaster, is_earlier

TUNING_RATE = 2e-3  # the default of train.lr from a pretrained forecaster


def resolve(given: Mapping[str, Any], defaults: Keys | None = None) -> tuple[Config, Weights | None]:
    """The config for these keys, and the backbone's first weights where there are any.

    defaults: in place of the present ones.
    """
    keys, defaults = user_keys(given), dict(defaults or {})
    keys["pretrained"] = path = _starting_weights(keys, defaults)
    if path is None or "task.name" not in keys:
        return compose(keys, defaults), None
    stored = find_backbone(path, convert("pretrained_entity", keys.get("pretrained_entity"), str | None))
    name, inherited = stored.name, dict(stored.keys)
    task = chosen_task(str(keys["task.name"]))
    if is_whole := task.takes_forecaster and holds_forecaster(path) and keys.get("preset") != "bare":
        defaults = overridden(_tuning_defaults(keys, path), defaults)
        is_another = keys.get("backbone.name", name) != name or not is_built_in(name)
        if is_another and not is_earlier(path):  # it reads beside the stored one
            return compose(keys, defaults), None
    if keys.get("backbone.name", None if is_imported(name) else name) != name:
        raise UserError(f"{path} holds the backbone {name}. To start from it, set backbone={name}.")
    for key in [key for key in inherited if key.endswith(f".{IMPORT}")]:
        option, needed = key.removesuffix(f".{IMPORT}"), inherited.pop(key)
        if option not in keys:
            raise UserError(f"{path} was built with {option}={needed}. To start from it, give that again.")
    if is_whole:  # whose weights fit any look-back
        return compose(keys, defaults | inherited), stored.weights
    length_key = f"task.{task.length_key}"
    length = convert(length_key, keys.get(length_key), int | None)
    if length is not None and length > 0 and length != stored.length and inherited == stored.keys:
        inherited |= _same_patches(stored, length)
    return compose(keys, defaults | inherited | {length_key: stored.length}), stored.weights


def _same_patches(stored: StoredBackbone, length: int) -> Keys:
    """The keys that keep the trained patches, where this length would give others."""
    # The user has named the backbone, if it is one to import.
    trained, derived = (stored.untrained(True, steps).patch_options for steps in (stored.length, length))
    return {} if trained is None or trained == derived else flatten(trained, "backbone.")


def _tuning_defaults(keys: Keys, path: str) -> Keys:
    """Pretrained weights fix the forecast head's size, so a size without a head's name is for head=mlp."""
    is_frozen = is_earlier(path) and convert("train.max_steps", keys.get("train.max_steps"), int | None) == 0
    usual = "mlp" if is_frozen or keys.keys() & {"head.hidden", "head.depth"} else "forecast"
    name = keys.get("head.name", usual)
    defaults: Keys = {"train.lr": TUNING_RATE, "head.name": name}
    if name == "forecast":
        defaults["head.hidden"] = read_sizes(str(starting_forecaster(path))).hidden
    return defaults | ({"head.hidden": 64} if name == "mlp" else {})


def _starting_weights(keys: Keys, defaults: Keys) -> str | None:
    """Those that are named; or the task's own, unless a key asks for another backbone or recipe."""
    if "pretrained" in keys or "task.name" not in keys:
        name = convert("pretrained", keys.get("pretrained"), str | None)
        return None if name in ("none", "None") else name
    backbone = keys.get("backbone.name", "vi2d")
    if asks_for_own_recipe(keys) or backbone not in filter(is_built_in, ("vi2d", "vi2d_causal")):
        return None
    return defaults.get("pretrained", chosen_task(str(keys["task.name"])).starts_from)
