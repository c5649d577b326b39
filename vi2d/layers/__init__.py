"""Sequence layers for models of your own. Each maps (batch, length, width) to the same shape."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vi2d.layers.attention import Attention
    from vi2d.layers.mamba import Mamba
    from vi2d.layers.mamba2 import Mamba2
    from vi2d.layers.s5 import S5

__all__ = ["S5", "Attention", "Mamba", "Mamba2"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the contract can be read without loading the kernels.
    if name in __all__:
        return getattr(import_module(f"{__name__}.{name.lower()}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
