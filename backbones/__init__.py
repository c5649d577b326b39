"""The registry of backbones."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from vi2d.errors import UserError, require_choice, require_positive
from vi2d.layers.contract import Backbone

BackboneClass = Callable[..., Backbone]

_BUILT_IN = {
    "vi2d": "VI2DMamba",
    "s2tx": "S2TX",
    "sst": "SST",
    "decompssm": "DecompSSM",
    "mambaformer": "Mambaformer",
}
_registered: dict[str, BackboneClass] = {}


def list_backbones() -> list[str]:
    """The names that `create_backbone` and the `backbone` key accept."""
    return [*_BUILT_IN, *_registered]


def register_backbone(name: str, backbone: BackboneClass | None = None) -> Any:
    """Add a subclass of `vi2d.Backbone` under `name`. Also works as `@register_backbone("name")`."""
    if not isinstance(name, str):
        raise UserError('register_backbone needs a name first: register_backbone("mine", MyBackbone).')
    if name in _BUILT_IN:
        raise UserError(f"{name!r} is a built-in backbone: register yours under another name.")
    if backbone is None:
        return lambda decorated: register_backbone(name, decorated)
    _registered[name] = backbone
    return backbone


def backbone_class(name: str) -> BackboneClass:
    require_choice("backbone", name, list_backbones())
    if name in _registered:
        return _registered[name]
    return getattr(import_module(f"vi2d.backbones.{name}"), _BUILT_IN[name])


def backbone_name(backbone: type) -> str | None:
    """The short name of exactly this class, if it has one."""
    return next((name for name in list_backbones() if backbone_class(name) is backbone), None)


def create_backbone(name: str, n_channels: int, length: int, **options: Any) -> Backbone:
    """A new backbone for series of shape (batch, length, n_channels)."""
    require_positive(n_channels=n_channels, length=length)
    backbone = backbone_class(name)
    parameters = inspect.signature(backbone).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in options:
            require_choice(f"{name} option", option, parameters)
    return backbone(n_channels=n_channels, length=length, **options)
