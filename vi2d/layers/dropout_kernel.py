"""Dropout on a CPU in one pass, optionally with a GELU before it. The mask is never stored.

Whether an element is kept is a hash of its index and a seed, which the backward pass computes again.
"""

import math
from typing import Any

import torch
from llvmlite import ir
from torch import Tensor

from vi2d.ops.backend import refuse_second_derivatives
from vi2d.ops.cpu.functions import LOG2_E, exp2
from vi2d.ops.cpu.instructions import at_least
from vi2d.ops.cpu.launch import inlined, launch, padded
from vi2d.ops.cpu.simd import INT32, LANES, Pointer, Vector, instruction, shuffle
from vi2d.ops.cpu.tiles import load, store

_LEVELS = 2**32
_DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)


@instruction(None)
def _dropped(builder: Any, x: Any, index: Any, seed: Any, threshold: Any) -> Any:
    """x, with zeros in the lanes whose hash is below `threshold`. The first lane is element `index`."""
    integers = ir.VectorType(INT32, LANES)

    def each(number: Any) -> Any:
        if isinstance(number, int):
            return ir.Constant(integers, [number] * LANES)
        first = builder.insert_element(ir.Constant(integers, None), builder.trunc(number, INT32), INT32(0))
        return shuffle(builder, first, [0] * LANES)

    bits = builder.add(each(index), ir.Constant(integers, list(range(LANES))))
    # Two rounds of xor-shift and multiply, each salted with half of the seed.
    for salt, shift, factor in ((seed, 16, 0x7FEB352D), (builder.lshr(seed, seed.type(32)), 15, 0x846CA68B)):
        bits = builder.add(bits, each(salt))
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, each(shift))), each(factor))
    return builder.select(builder.icmp_unsigned("<", bits, each(threshold)), ir.Constant(x.type, None), x)


@instruction(None)
def _by_sign(builder: Any, x: Any, if_negative: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, ir.Constant(x.type, None)), if_negative, otherwise)


@inlined
def _gelu_and_slope(x: Vector) -> tuple[Vector, Vector]:
    """The normal distribution's tail is formula 26.2.17 of Abramowitz and Stegun, good to 1e-7."""
    density = exp2(x * x * (-0.5 * LOG2_E)) * _DENSITY_AT_ZERO
    t = 1.0 / (1.0 + 0.2316419 * at_least(x, x * -1.0))
    series = 0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429)))
    tail = density * t * series
    below = _by_sign(x, tail, 1.0 - tail)
    return x * below, below + x * density


def _forward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    y: Pointer, x: Pointer, seed: int, threshold: int, gelu: bool,
) -> None:  # fmt: skip
    scale = _LEVELS / (_LEVELS - threshold)
    for i in range(start * LANES, stop * LANES, LANES):
        value = _gelu_and_slope(load(x + i))[0] if gelu else load(x + i)
        store(y + i, _dropped(value * scale, i, seed, threshold))


def _gelu_backward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    d_x: Pointer, d_y: Pointer, x: Pointer, seed: int, threshold: int,
) -> None:  # fmt: skip
    scale = _LEVELS / (_LEVELS - threshold)
    for i in range(start * LANES, stop * LANES, LANES):
        slope = _gelu_and_slope(load(x + i))[1]
        store(d_x + i, _dropped(load(d_y + i) * scale * slope, i, seed, threshold))


def _elementwise(kernel: Any, tensors: list[Tensor], *settings: int) -> Tensor:
    like, flat = tensors[0], [padded(x.float().flatten()) for x in tensors]
    result = torch.empty_like(flat[0])
    launch(kernel, len(result) // LANES, 16 * len(result), result, *flat, *settings)
    # Autograd forbids changing a view made in here, and a detached tensor is none.
    return result[: like.numel()].view(like.shape).to(like.dtype).detach()


class HashedDropout(torch.autograd.Function):
    """dropout(x, p), or dropout(gelu(x), p). The seed comes from PyTorch's generator."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, p: float, gelu: bool) -> Tensor:
        ctx.mask = int(torch.randint(2**63 - 1, (), device="cpu")) if p else 0, int(p * _LEVELS)
        if gelu:
            ctx.save_for_backward(x)
        return _elementwise(_forward, [x], *ctx.mask, gelu)

    @staticmethod
    def backward(ctx: Any, d_y: Tensor) -> tuple[Tensor, None, None]:
        refuse_second_derivatives()
        if inputs := ctx.saved_tensors:
            return _elementwise(_gelu_backward, [d_y, *inputs], *ctx.mask), None, None
        return _elementwise(_forward, [d_y], *ctx.mask, False), None, None
