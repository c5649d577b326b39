"""A backbone saved by itself: `backbone.json` and `backbone.safetensors`."""

import json
import os
from pathlib import Path
from typing import Any

from torch import nn

import vi2d
from vi2d.backbones import backbone_name
from vi2d.errors import UserError
from vi2d.layers.arguments import IMPORT, TEXT, import_path, require_storable
from vi2d.layers.contract import Backbone
from vi2d.runs.keys import Keys, flatten
from vi2d.tasks.config import Part
from vi2d.tasks.network import build_backbone, imported, is_imported
from vi2d.training.checkpoint import Weights
from vi2d.training.seeding import seeded
from vi2d.training.storage import PARTIAL_SUFFIX, damaged, read_json, read_tensors, write_json, write_tensors
from vi2d.weights import FORECASTER_INDEX

FORMAT = 1
INDEX, WEIGHTS = "backbone.json", "backbone.safetensors"


class StoredBackbone:
    """What rebuilds a backbone. keys: its `backbone.*` settings, as they were stored."""

    def __init__(self, keys: Keys, n_channels: int, length: int, weights: Weights) -> None:
        self.keys, self.n_channels, self.length, self.weights = keys, n_channels, length, weights
        self.name: str = keys["backbone.name"]

    def untrained(self, allow_import: bool = False, length: int | None = None) -> Backbone:
        keys = with_imports(self.keys, allow_import, "backbone")
        options = {key.removeprefix("backbone."): value for key, value in keys.items()}
        with seeded(0):
            return build_backbone(Part(options.pop("name"), options), self.n_channels, length or self.length)


def stored_keys(settings: dict[str, Any], prefix: str = "") -> Keys:
    """Dotted keys for stored settings. Classes and functions stay paths until `with_imports`."""
    return {
        key.removesuffix(f".{TEXT}"): json.loads(value) if key.endswith(f".{TEXT}") else value
        for key, value in flatten(settings, prefix).items()
    }


def with_imports(keys: Keys, allow_import: bool, *parts: str) -> Keys:
    """Stored keys, with the class or function in place of its path wherever an option of `parts` is one."""
    found = dict(keys)
    for key, value in keys.items():
        part, _, option = key.partition(".")
        is_path = option.endswith(f".{IMPORT}")
        if part not in parts or not (is_path or (option == "name" and is_imported(value))):
            continue
        setting = key.rpartition(".")[0]
        if not allow_import:
            raise UserError(
                f"This model's {setting} is {value}, and importing it runs that module's code. "
                "If you trust it, add --allow-import on the command line, or allow_import=True in Python."
            )
        if is_path:
            found[setting] = imported(setting, found.pop(key))
    return found


def read_backbone(folder: Path) -> StoredBackbone:
    content = read_json(folder / INDEX, FORMAT)
    try:
        keys = stored_keys(content["backbone"], "backbone.")
        sizes = content["n_channels"], content["length"]
        if not (isinstance(keys["backbone.name"], str) and all(type(n) is int and n > 0 for n in sizes)):
            raise TypeError("valid name or sizes")
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise damaged(folder / INDEX, f"no {error}") from error
    return StoredBackbone(keys, *sizes, read_tensors(folder / WEIGHTS, content.get("weights_sha256")))


def save_backbone(backbone: nn.Module, path: str | os.PathLike[str]) -> Path:
    """Write a folder for `load_backbone` and `pretrained`, and return its path.

    Parameters
    ----------
    backbone : Backbone
        On any device, also under `torch.compile` or `DistributedDataParallel`. It is rebuilt from its
        constructor's arguments, so one whose weights would no longer fit those is refused.
    path : str or path
        A new or an empty folder, or one that this function wrote, whose backbone is then replaced.

    Examples
    --------
    >>> import vi2d
    >>> backbone = vi2d.create_backbone("sst", n_channels=3, length=48)
    >>> vi2d.load_backbone(vi2d.save_backbone(backbone, "my-backbone")).output_shape == backbone.output_shape
    True
    """
    backbone, folder = _unwrapped(backbone), Path(path).expanduser()
    content, weights = _describe(backbone), backbone.state_dict()
    if lazy := [name for name, tensor in weights.items() if nn.parameter.is_lazy(tensor)]:
        raise UserError(
            f"The lazy weight {lazy[0]} has no size yet. Call the backbone once before saving it."
        )
    keys = stored_keys(content["backbone"], "backbone.")
    rebuilt = StoredBackbone(keys, content["n_channels"], content["length"], weights).untrained(True)
    try:
        rebuilt.load_state_dict(weights)
    except RuntimeError as error:
        raise UserError(
            f"This {type(backbone).__name__} was changed after it was built, so it would not load again. "
            f"Make the change in the constructor of a subclass. {error}"
        ) from error
    _require_free(folder)
    write_backbone(backbone, folder)
    return folder


def write_backbone(backbone: Backbone, folder: Path) -> None:
    checksum = write_tensors(folder / WEIGHTS, backbone.state_dict())
    write_json(folder / INDEX, {**_describe(backbone), "weights_sha256": checksum}, with_checksum=True)


def _unwrapped(module: nn.Module) -> Backbone:
    inner: Any = module
    while not isinstance(inner, Backbone):
        inner = getattr(inner, "_orig_mod", getattr(inner, "module", None))
        if not isinstance(inner, nn.Module):
            raise UserError(
                f"save_backbone takes a vi2d.Backbone and then a folder, but got {type(module).__name__}. "
                "Give it the backbone alone, without its head."
            )
    return inner


def _describe(backbone: Backbone) -> dict[str, Any]:
    kind, options = type(backbone), dict(backbone._arguments or {})
    if (name := backbone_name(kind) or import_path(kind)) is None:
        raise UserError(
            f"{kind.__qualname__} could not be found again. Define it at the top level of a module, or "
            "name it with vi2d.register_backbone."
        )
    sizes = {size: options.pop(size, None) for size in ("n_channels", "length")}
    if None in sizes.values():
        raise UserError(f"To be saved, {kind.__name__} has to take n_channels, length and named options.")
    require_storable("backbone", options)
    return {"format": FORMAT, "vi2d": vi2d.__version__, **sizes, "backbone": {**options, "name": name}}


def _require_free(folder: Path) -> None:
    try:
        names = {path.name for path in folder.iterdir()} if folder.exists() else set()
    except OSError as error:
        raise UserError(f"Cannot save to {folder}: {error.strerror}. Choose another folder.") from error
    # The weights are written first, so an index without them is not this function's.
    if {INDEX, WEIGHTS} <= names and FORECASTER_INDEX not in names:
        read_json(folder / INDEX, FORMAT)
    elif any(name != WEIGHTS and not name.endswith(PARTIAL_SUFFIX) for name in names):
        raise UserError(f"{folder} already holds other files. Save to a new or an empty folder.")
