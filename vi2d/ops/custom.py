"""Registers CPU kernels as PyTorch custom ops, so that autograd and `torch.compile` know them."""

from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from vi2d.errors import UserError
from vi2d.ops.backend import record


@cache
def load_kernels() -> Any:
    """Imported on first use, because numba is slow to load."""
    return import_module("vi2d.ops.cpu")


def _trimmed(x: Tensor, shape: Sequence[int]) -> Tensor:
    """Without the padding that a kernel added."""
    return (x if x.shape == shape else x[tuple(slice(size) for size in shape)]).contiguous()


def cpu_op(
    name: str,
    schema: str,
    *,
    gradients: int,
    shape: Callable[..., Sequence[int]] = lambda first, *rest: first.shape,
    kept_shape: Callable[..., Sequence[int]] | None = None,
) -> Callable[..., Tensor]:
    """Define the ops vi2d::NAME and vi2d::NAME_backward, and return a function that takes any float dtype.

    In `schema` the tensors come first, and the first `gradients` of them are differentiable. `shape` gives the
    output's shape from the arguments. With `kept_shape`, the forward kernel also returns a tensor for the
    backward kernel.
    """
    tensors = schema.count("Tensor")
    outputs, context = ("(Tensor, Tensor)", "Tensor kept, ") if kept_shape else ("Tensor", "")

    def forward(*arguments: Any) -> Any:
        record("cpu")
        result = load_kernels().KERNELS[name][0](*arguments)
        if kept_shape:
            return _trimmed(result[0], shape(*arguments)), result[1]
        return _trimmed(result, shape(*arguments))

    def fake_forward(*arguments: Any) -> Any:
        y = arguments[0].new_empty(shape(*arguments))
        return (y, y.new_empty(kept_shape(*arguments))) if kept_shape else y

    def gradient_shapes(arguments: Sequence[Any]) -> list[Sequence[int]]:
        return [(0,) if x is None else x.shape for x in arguments[1 if kept_shape else 0 :][:gradients]]

    def backward(d_y: Tensor, *arguments: Any) -> list[Tensor]:
        return list(
            map(_trimmed, load_kernels().KERNELS[name][1](d_y, *arguments), gradient_shapes(arguments))
        )

    def fake_backward(d_y: Tensor, *arguments: Any) -> list[Tensor]:
        return [d_y.new_empty(size) for size in gradient_shapes(arguments)]

    forward_op = _define(name, f"({schema}) -> {outputs}", forward, fake_forward)
    backward_op = _define(
        f"{name}_backward", f"(Tensor d_y, {context}{schema}) -> Tensor[]", backward, fake_backward
    )

    def save(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.save_for_backward(*(output[1:] if kept_shape else ()), *inputs[:tensors])
        ctx.flags = inputs[tensors:]
        if kept_shape:
            ctx.mark_non_differentiable(output[1])
            ctx.set_materialize_grads(False)

    def differentiate(ctx: Any, d_y: Tensor | None, *unused: None) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise UserError(
                "The CPU kernels have no second derivatives: "
                "run the forward pass inside `with vi2d.ops.use_torch_backend():`."
            )
        found = [] if d_y is None else backward_op(d_y, *ctx.saved_tensors, *ctx.flags)
        return tuple(
            found[i] if needed and i < len(found) else None for i, needed in enumerate(ctx.needs_input_grad)
        )

    torch.library.register_autograd(f"vi2d::{name}", differentiate, setup_context=save)

    def call(*arguments: Any) -> Tensor:
        result = forward_op(*(x.float() if isinstance(x, Tensor) else x for x in arguments))
        return (result[0] if kept_shape else result).to(arguments[0].dtype)

    return call


def _define(name: str, schema: str, real: Callable[..., Any], fake: Callable[..., Any]) -> Any:
    torch.library.define(f"vi2d::{name}", schema)
    torch.library.impl(f"vi2d::{name}", "cpu", real)
    torch.library.register_fake(f"vi2d::{name}", fake)
    return getattr(torch.ops.vi2d, name).default
