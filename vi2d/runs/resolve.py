"""From a user's keys to a config, and the weights that its backbone starts from."""

from collections.abc import Mapping
from typing import Any

from vi2d.errors import UserError
from vi2d.layers.arguments import IMPORT
from vi2d.runs.compose import chosen_task, compose, user_keys
from vi2d.runs.keys import Keys, convert, flatten
from vi2d.runs.saved import find_backbone
from vi2d.runs.saved_backbone import StoredBackbone
from vi2d.tasks.config import Config
from vi2d.tasks.network import is_imported
from vi2d.training.checkpoint import Weights
from vi2d.weights import holds_forecaster


def resolve(given: Mapping[str, Any], defaults: Keys | None = None) -> tuple[Config, Weights | None]:
    """The config for these keys, and the backbone's first weights where there are any.

    defaults: in place of the present ones.
    """
    keys, defaults = user_keys(given), defaults or {}
    keys["pretrained"] = path = _starting_weights(keys)
    if path is None or "task.name" not in keys:
        return compose(keys, defaults), None
    stored = find_backbone(path, convert("pretrained_entity", keys.get("pretrained_entity"), str | None))
    name, inherited = stored.name, dict(stored.keys)
    if keys.get("backbone.name", None if is_imported(name) else name) != name:
        raise UserError(f"{path} holds the backbone {name}. To start from it, set backbone={name}.")
    for key in [key for key in inherited if key.endswith(f".{IMPORT}")]:
        option, needed = key.removesuffix(f".{IMPORT}"), inherited.pop(key)
        if option not in keys:
            raise UserError(f"{path} was built with {option}={needed}. To start from it, give that again.")
    task = chosen_task(str(keys["task.name"]))
    if task.takes_forecaster and holds_forecaster(path):  # whose weights fit any look-back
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


def _starting_weights(keys: Keys) -> str | None:
    """Those that are named; or the task's own, unless a key asks for another backbone or recipe."""
    if "pretrained" in keys or "task.name" not in keys:
        name = convert("pretrained", keys.get("pretrained"), str | None)
        return None if name in ("none", "None") else name
    changes_backbone = any(key.startswith("backbone.") for key in keys.keys() - {"backbone.name"})
    has_preset = convert("preset", keys.get("preset"), str | None) is not None
    if changes_backbone or has_preset or keys.get("backbone.name", "vi2d") != "vi2d":
        return None
    return chosen_task(str(keys["task.name"])).starts_from
