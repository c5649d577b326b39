"""A backbone under a head."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from torch import Tensor, nn

from vi2d.backbones import backbone_class
from vi2d.errors import UserError
from vi2d.heads import head_class
from vi2d.layers.contract import Backbone, Encoding
from vi2d.tasks.config import Part


def is_imported(name: str) -> bool:
    """Whether the name of a task, backbone or head is `module.Class`, which runs the user's code."""
    return "." in name


def imported(kind: str, name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise UserError(
            f"Could not import {kind}={name}: {error}. Start in the folder that holds the module, "
            "or install it."
        ) from error


def part_class(kind: str, name: str) -> Callable[..., Any]:
    """kind: "backbone" or "head"."""
    if not is_imported(name):
        return backbone_class(name) if kind == "backbone" else head_class(name)
    found = imported(kind, name)
    base = Backbone if kind == "backbone" else nn.Module
    if not (isinstance(found, type) and issubclass(found, base)):
        raise UserError(f"{kind}={name} is not a subclass of {base.__name__}.")
    return found


def build_backbone(backbone: Part, n_channels: int, length: int) -> Backbone:
    return part_class("backbone", backbone.name)(n_channels=n_channels, length=length, **backbone.options)


class Network(nn.Module):
    def __init__(
        self, backbone: Part, head: Part, n_channels: int, length: int, output_shape: tuple[int, ...]
    ) -> None:
        super().__init__()
        self.n_channels, self.length, self.output_shape = n_channels, length, output_shape
        self.backbone = build_backbone(backbone, n_channels, length)
        self.head = part_class("head", head.name)(self.backbone.output_shape, output_shape, **head.options)

    def forward(self, series: Tensor, mask: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(batch, length, channels) -> the output, (batch, *output_shape), and the auxiliary loss."""
        encoding = self.backbone(series, mask)
        return self.decode(encoding), encoding.aux_loss

    def decode(self, encoding: Encoding) -> Tensor:
        output = self.head(encoding)
        if output.shape[1:] != self.output_shape:
            raise UserError(
                f"{type(self.head).__name__} returned the shape {tuple(output.shape)}, but this task needs "
                f"{(len(encoding.tokens), *self.output_shape)}: the batch, then `output_shape`."
            )
        return output.float()

    def zero_last_layer(self) -> None:
        """Start the output at zero, for a network that corrects another forecast."""
        for layer in [module for module in self.head.modules() if isinstance(module, nn.Linear)][-1:]:
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)
