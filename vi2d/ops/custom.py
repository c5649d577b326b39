"""Registers CPU kernels as PyTorch custom ops, so that autograd and `torch.compile` know them."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from vi2d.ops.backend import record, refuse_second_derivatives


def kernels(module: str) -> Any:
    """A module of `vi2d.ops.cpu`, imported on first use because numba is slow to load."""
    return import_module(f"vi2d.ops.cpu.{module}")


def cpu_op(
    name: str,
    module: str,
    schema: str,
    shape: Callable[..., Sequence[int]] = lambda first, *rest: first.shape,
    kept_shape: Callable[..., Sequence[int]] | None = None,
) -> Callable[..., Tensor]:
    """Define vi2d::NAME and vi2d::NAME_backward from a module's kernels. The result takes any float dtype.

    In `schema` the tensors come first. `shape` gives the output's shape from the arguments. With
    `kept_shape`, the forward kernel also returns an array of that shape for the backward kernel.
    """
    count = schema.count("Tensor")
    outputs, context = ("(Tensor, Tensor)", "Tensor kept, ") if kept_shape else ("Tensor", "")

    def forward(*arguments: Any) -> Any:
        record("cpu")
        result = kernels(module).forward(*kernels("launch").as_arrays(arguments))
        return tuple(map(torch.from_numpy, result)) if kept_shape else torch.from_numpy(result)

    def fake_forward(*arguments: Any) -> Any:
        y = arguments[0].new_empty(shape(*arguments))
        return (y, y.new_empty(kept_shape(*arguments))) if kept_shape else y

    def backward(*arguments: Any) -> list[Tensor]:
        return list(map(torch.from_numpy, kernels(module).backward(*kernels("launch").as_arrays(arguments))))

    def fake_backward(d_y: Tensor, *arguments: Any) -> list[Tensor]:
        inputs = arguments[1 if kept_shape else 0 :][:count]
        return [d_y.new_empty(0 if x is None else x.shape) for x in inputs]

    forward_op = define(name, f"({schema}) -> {outputs}", forward, fake_forward)
    backward_op = define(
        f"{name}_backward", f"(Tensor d_y, {context}{schema}) -> Tensor[]", backward, fake_backward
    )

    def save(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.save_for_backward(*(output[1:] if kept_shape else ()), *inputs[:count])
        ctx.flags = inputs[count:]
        if kept_shape:
            ctx.mark_non_differentiable(output[1])

    def differentiate(ctx: Any, d_y: Tensor, *unused: Tensor) -> tuple[Tensor | None, ...]:
        refuse_second_derivatives()
        found = backward_op(d_y, *ctx.saved_tensors, *ctx.flags)
        return tuple(found[i] if needed else None for i, needed in enumerate(ctx.needs_input_grad))

    torch.library.register_autograd(f"vi2d::{name}", differentiate, setup_context=save)

    def call(*arguments: Any) -> Tensor:
        result = forward_op(*(x.float() if isinstance(x, Tensor) else x for x in arguments))
        return (result[0] if kept_shape else result).to(arguments[0].dtype)

    return call


def define(name: str, schema: str, real: Callable[..., Any], fake: Callable[..., Any]) -> Any:
    torch.library.define(f"vi2d::{name}", schema)
    torch.library.impl(f"vi2d::{name}", "cpu", real)
    torch.library.register_fake(f"vi2d::{name}", fake)
    return getattr(torch.ops.vi2d, name).default
