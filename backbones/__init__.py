"""The registry of backbones."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from vi2d.errors import UserError, require_choice, require_positive
from vi2d.layers.contract import Backbone

BackboneClass = Callable[..., Backbone]

_BUILT_IN = {
    "vi2d": "vi2d.VI2DMamba",
    "s2tx": "s2tx.S2TX",
    "sst": "sst.SST",
    "decompssm": "decompssm.DecompSSM",
    "mambaformer": "mambaformer.Mambaformer",
    "vi2d_causal": "vi2d_causal.CausalVI2D",
    "control_linear": "controls.LinearControl",
    "control_blind": "controls.BlindControl",
}
# A program may have registered any later name before it was built in, so its own class wins.
_RESERVED = ("vi2d", "s2tx", "sst", "decompssm", "mambaformer")
_registered: dict[str, BackboneClass] = {}


def list_backbones() -> list[str]:
    """The names that `create_backbone` and the `backbone` key accept, the built-in ones first.

    Examples
    --------
    >>> import vi2d
    >>> vi2d.list_backbones()[:5]
    ['vi2d', 's2tx', 'sst', 'decompssm', 'mambaformer']
    """
    return list(_BUILT_IN | _registered)


def register_backbone(name: str, backbone: BackboneClass | None = None) -> Any:
    """Give a backbone a short name for the rest of the process.

    Parameters
    ----------
    name : str
        Any name but those of the five backbones from the papers. It replaces an earlier registration.
    backbone : subclass of Backbone, optional
        Without it, this function is a decorator: `@vi2d.register_backbone("mine")`.

    Returns
    -------
    type or callable
        The class, or the decorator.

    Examples
    --------
    >>> import vi2d
    >>> @vi2d.register_backbone("raw")
    ... class Raw(vi2d.Backbone):
    ...     def __init__(self, n_channels, length):
    ...         super().__init__()
    ...         self.output_shape = vi2d.EncodingShape(n_channels, length, 1)
    ...
    ...     def encode(self, series, mask):
    ...         return vi2d.Encoding(series.mT[..., None])
    >>> vi2d.create_backbone("raw", n_channels=3, length=48).output_shape
    EncodingShape(groups=3, tokens=48, width=1)
    """
    if not isinstance(name, str):
        raise UserError('register_backbone needs a name first: register_backbone("mine", MyBackbone).')
    if name in _RESERVED:
        raise UserError(f"{name!r} is a built-in backbone: register yours under another name.")
    if backbone is None:
        return lambda decorated: register_backbone(name, decorated)
    _registered[name] = backbone
    return backbone


def backbone_class(name: str) -> BackboneClass:
    require_choice("backbone", name, list_backbones())
    if name in _registered:
        return _registered[name]
    module, _, attribute = _BUILT_IN[name].partition(".")
    return getattr(import_module(f"vi2d.backbones.{module}"), attribute)


def is_built_in(name: str) -> bool:
    """False also for a built-in name under which a program has registered a class of its own."""
    return name in _BUILT_IN and name not in _registered


def backbone_name(backbone: type) -> str | None:
    """The short name of exactly this class, if it has one."""
    return next((name for name in list_backbones() if backbone_class(name) is backbone), None)


def create_backbone(name: str, n_channels: int, length: int, **options: Any) -> Backbone:
    """A new, untrained backbone for series of (batch, length, n_channels).

    Parameters
    ----------
    name : str
        One of `list_backbones()`.
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    **options
        The keyword arguments of that backbone's class. An unknown one is refused, with the nearest valid one.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("vi2d", n_channels=7, length=96, width=32)
    >>> backbone(torch.randn(2, 96, 7)).tokens.shape
    torch.Size([2, 7, 24, 32])
    """
    require_positive(n_channels=n_channels, length=length)
    backbone = backbone_class(name)
    parameters = inspect.signature(backbone).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in options:
            require_choice(f"{name} option", option, parameters)
    return backbone(n_channels=n_channels, length=length, **options)
