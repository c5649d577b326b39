"""Elementary functions of vectors and tiles, to float32 precision, and the copies that stage their inputs."""

import math

from vi2d.ops.cpu.instructions import (
    at_least,
    at_most,
    less_nearest_integer,
    low_bits_as_exponent,
    times_power_of_two,
)
from vi2d.ops.cpu.launch import inlined
from vi2d.ops.cpu.simd import HAS_AVX512, LANES, Pointer, Vector
from vi2d.ops.cpu.tiles import full, load, store

LOG2_E = math.log2(math.e)
# Adding this rounds to a whole number, and leaves that number's biased exponent in the low bits.
_ROUNDER = 1.5 * 2**23 + 127
# Steps that a kernel stages at once. The scans keep only the states between chunks, and recompute the rest.
CHUNK = 32
COLUMN = CHUNK * LANES  # One vector for each step of a chunk.


@inlined
def _small_power_minus_one(f: Vector) -> Vector:
    """2**f − 1, by a minimax fit on [-0.5, 0.5]."""
    return f * (0.693147066 + f * (0.24022278 + f * (0.0555066767 + f * (0.00966988144 + f * 0.00132757047))))


@inlined
def _power_parts(x: Vector) -> tuple[Vector, Vector]:
    """(scale, rest) with 2**x = scale·(1 + rest)."""
    x = at_most(at_least(x, -127.0), 128.0)
    rounded = x + _ROUNDER
    return low_bits_as_exponent(rounded), _small_power_minus_one(x - (rounded - _ROUNDER))


@inlined
def _portable_exp2(x: Vector) -> Vector:
    scale, rest = _power_parts(x)
    return scale * (rest + 1.0)


@inlined
def _avx512_exp2(x: Vector) -> Vector:
    f = less_nearest_integer(x)
    return times_power_of_two(_small_power_minus_one(f) + 1.0, x - f)


exp2 = _avx512_exp2 if HAS_AVX512 else _portable_exp2


@inlined
def exp2_minus_one(x: Vector) -> Vector:
    scale, rest = _power_parts(x)
    return scale * rest + (scale - 1.0)


@inlined
def sigmoid(x: Vector) -> Vector:
    return 1.0 / (1.0 + exp2(x * -LOG2_E))


@inlined
def silu_and_slope(x: Vector) -> tuple[Vector, Vector]:
    gate = sigmoid(x)
    value = x * gate
    return value, gate + value * (1.0 - gate)


@inlined
def softplus(x: Vector) -> Vector:
    """max(x, 0) + log(1 + e) with e = exp(−|x|), where log(1 + e) = 2·atanh(e / (2 + e))."""
    e = exp2(at_most(x * LOG2_E, x * -LOG2_E))
    s = e / (2.0 + e)
    q = s * s
    return at_least(x, 0.0) + s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * 0.2208)))))


@inlined
def copy(target: Pointer, target_stride: int, source: Pointer, source_stride: int, count: int) -> None:
    """Copy `count` vectors."""
    for i in range(count):
        store(target + i * target_stride, load(source + i * source_stride))


@inlined
def clear(target: Pointer, count: int) -> None:
    """Zero `count` neighbouring vectors."""
    for i in range(count):
        store(target + i * LANES, full(0.0))
