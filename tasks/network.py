"""A backbone under a head."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Self

import torch
from torch import Tensor, nn

from vi2d.backbones import backbone_class, list_backbones
from vi2d.errors import UserError, require_named
from vi2d.heads import head_class
from vi2d.layers.contract import Backbone, Encoding, EncodingShape, require_encoding
from vi2d.ops.backend import trial_run
from vi2d.tasks.config import Part
from vi2d.tasks.custom_layers import allow_single_samples, lazy_weights, zero_output_layer


def is_imported(name: str) -> bool:
    """Whether the name of a task, backbone or head is `module.Class`, which runs the user's code."""
    return "." in name


def imported(kind: str, name: str) -> Any:
    if ".<locals>." in name:
        raise UserError(
            f"{kind}={name} is defined inside a function, where a saved model could not find it again. "
            "Move it to the top level of its module."
        )
    module, _, attribute = name.rpartition(".")
    try:
        return getattr(_holder(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise UserError(
            f"Could not import {kind}={name}: {error}. Start in the folder that holds the module, "
            "or install it."
        ) from error


def _holder(name: str) -> Any:
    """The module of that name, or else the class in a module."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        outer, _, inner = name.rpartition(".")
        if not outer or error.name != name or not hasattr(holder := _holder(outer), inner):
            raise
        return getattr(holder, inner)


def part_class(kind: str, name: str) -> Callable[..., Any]:
    """The class that a name stands for. kind: "backbone" or "head"."""
    if not is_imported(name):
        if kind == "head":
            return head_class(name)
        # The registry's own error is for `create_backbone` too, which takes no `module.Class`.
        require_named(kind, name, list_backbones())
        return backbone_class(name)
    found = imported(kind, name)
    base = Backbone if kind == "backbone" else nn.Module
    if not (isinstance(found, type) and issubclass(found, base)):
        raise UserError(f"{kind}={name} is not a subclass of {base.__name__}.")
    return found


def build_backbone(backbone: Part, n_channels: int, length: int) -> Backbone:
    target = part_class("backbone", backbone.name)
    built = _built(target, "n_channels, length", n_channels=n_channels, length=length, **backbone.options)
    shape = getattr(built, "output_shape", None)
    if not (isinstance(shape, tuple) and len(shape) == 3):
        raise UserError(
            f"{type(built).__name__} has to set self.output_shape = vi2d.EncodingShape(groups, tokens, "
            f"width) in its constructor, but it is {shape}."
        )
    if not isinstance(shape, EncodingShape):
        built.output_shape = EncodingShape(*shape)
    return built


def _built(target: Callable[..., Any], first: str, /, *args: Any, **kwargs: Any) -> Any:
    try:
        inspect.signature(target).bind(*args, **kwargs)
    except TypeError as error:
        name = getattr(target, "__name__", target)
        raise UserError(f"{name} has to take ({first}) and then its options, but: {error}.") from error
    return target(*args, **kwargs)


class Network(nn.Module):
    """A backbone under a head, with checks of the shapes that both return.

    Parameters
    ----------
    backbone : Part
        A name and options: a task's `config.backbone`.
    head : Part
        The same, from `config.head`.
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    output_shape : tuple of int
        The head's output without the batch: (steps, channels) for a series, or (classes,).

    Examples
    --------
    >>> import torch, vi2d
    >>> from vi2d.tasks.config import Part
    >>> network = vi2d.Network(Part("vi2d", {"width": 8}), Part("linear", {}), 3, 48, (12, 3))
    >>> output, aux_loss = network(torch.randn(2, 48, 3))
    >>> output.shape
    torch.Size([2, 12, 3])
    """

    is_frozen = False

    def __init__(
        self, backbone: Part, head: Part, n_channels: int, length: int, output_shape: tuple[int, ...]
    ) -> None:
        super().__init__()
        self.n_channels, self.length, self.output_shape = n_channels, length, output_shape
        self.backbone = build_backbone(backbone, n_channels, length)
        # A task masks steps that it wants an answer for, so tokens have to keep their place in time.
        for module in self.backbone.modules():
            if isinstance(module, Backbone):
                module.follows_padding = False
        shapes = self.backbone.output_shape, output_shape
        self.head = _built(part_class("head", head.name), "shape, output_shape", *shapes, **head.options)
        self._has_custom_head = is_imported(head.name)
        if lazy_weights(self):
            self._size_lazy_layers()
        allow_single_samples(self)

    def forward(self, series: Tensor, mask: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The output, (batch, *output_shape), and the backbone's auxiliary loss.

        Parameters
        ----------
        series : tensor of (batch, length, channels)
            Already scaled.
        mask : tensor of (batch, length) or like `series`, optional
            True where observed.
        """
        encoding = self.backbone(series, mask)
        require_encoding(self.backbone, encoding, len(series))
        return self.decode(encoding), encoding.aux_loss

    def decode(self, encoding: Encoding) -> Tensor:
        """The head's output in float32, as (batch, *output_shape).

        Parameters
        ----------
        encoding : Encoding
            The backbone's output.
        """
        batch = len(encoding.tokens)
        require_encoding(self.backbone, encoding, batch)
        output = self.head(encoding)
        if not isinstance(output, Tensor) or output.shape != (batch, *self.output_shape):
            got = f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
            raise UserError(
                f"{type(self.head).__name__} returned {got}, but this task needs a tensor of "
                f"{(batch, *self.output_shape)}: the batch, then `output_shape`."
            )
        return output.float()

    def freeze_backbone(self) -> None:
        """Keep its weights as they are, and the statistics that its norms would gather in training mode."""
        self.is_frozen = True
        self.backbone.requires_grad_(False).eval()

    def train(self, mode: bool = True) -> Self:
        """As for any module, but a frozen backbone stays in eval mode.

        Parameters
        ----------
        mode : bool
            True for training, and false for evaluation.
        """
        super().train(mode)
        if self.is_frozen:
            self.backbone.eval()
        return self

    def zero_last_layer(self) -> None:
        """Start the output at zero, for a network that corrects another forecast."""
        if self._has_custom_head:
            with self._trial() as call:
                zero_output_layer(self.head, call)
            return
        for layer in [module for module in self.head.modules() if isinstance(module, nn.Linear)][-1:]:
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)

    def _size_lazy_layers(self) -> None:
        with self._trial() as call:
            call()
        if unused := lazy_weights(self):
            raise UserError(
                f"The lazy weight {unused[0]} has no size, since no forward pass in eval mode uses it. "
                "Give its layer a size, or remove it."
            )

    @contextmanager
    def _trial(self) -> Iterator[Callable[[], Tensor]]:
        """A forward pass on noise, which moves no statistics."""
        series = torch.randn(2, self.length, self.n_channels, generator=torch.Generator().manual_seed(0))
        modes = {module: module.training for module in self.modules()}
        self.eval()
        with trial_run(), torch.enable_grad():
            yield lambda: self(series, torch.ones_like(series, dtype=torch.bool))[0]
        for module, mode in modes.items():
            module.training = mode
