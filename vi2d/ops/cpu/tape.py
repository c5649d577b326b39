"""Chains of kernels that PyTorch sees as one operation.

A small model spends longer in PyTorch's dispatcher and autograd than in arithmetic. A tape records kernels
on NumPy arrays and replays their backward passes, at a small fraction of that cost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vi2d.ops.cpu.arrays import Array

Gradients = dict[int, Array]  # By the `id` of the array, which the tape keeps alive.


class Operation(NamedTuple):
    """`backward(d_output, *arguments)` returns the gradients of the leading arguments.

    If `keeps`, `forward` returns (output, kept), and `backward` takes `kept` after `d_output`.
    A gradient that is not a new array must be read-only.
    """

    forward: Callable[..., Any]
    backward: Callable[..., tuple[Array, ...]]
    keeps: bool = False


class Tape:
    def __init__(self, recording: bool) -> None:
        self.recording = recording
        self.kept: Any = None  # What the latest operation that keeps something kept.
        self._steps: list[tuple[Operation, Array, Any, tuple[Any, ...]]] = []

    def __call__(self, operation: Operation, *arguments: Any) -> Array:
        output = operation.forward(*arguments)
        if operation.keeps:
            output, self.kept = output
        if self.recording:
            self._steps.append((operation, output, (self.kept,) if operation.keeps else (), arguments))
        return output

    def backward(self, gradients: Gradients) -> Gradients:
        """Turn the outputs' gradients into the inputs', freeing the tape on the way."""
        while self._steps:
            operation, output, kept, arguments = self._steps.pop()
            found = operation.backward(gradients.pop(id(output)), *kept, *arguments)
            for argument, gradient in zip(arguments, found, strict=False):
                accumulate(gradients, id(argument), gradient)
        return gradients


def accumulate(gradients: Gradients, key: int, gradient: Array) -> None:
    earlier = gradients.get(key)
    if earlier is None:
        gradients[key] = gradient
    elif earlier.flags.writeable:
        earlier += gradient
    else:
        gradients[key] = np.add(earlier, gradient, out=gradient if gradient.flags.writeable else None)


def read_only(x: Array) -> Array:
    view = x.view()
    view.flags.writeable = False
    return view
