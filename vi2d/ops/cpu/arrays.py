"""The kernels' float32 arrays. They are NumPy's, whose small calls cost a fraction of PyTorch's."""

import ctypes
import math
from typing import Any, TypeAlias

import numpy as np

from vi2d.ops.cpu.simd import LANES

Array: TypeAlias = np.ndarray[Any, Any]

_WORTH_ALIGNING = 16_384


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def empty(*shape: int) -> Array:
    """A large array starts on a cache line. NumPy's do not, so each vector would straddle two."""
    size = math.prod(shape)
    if size < _WORTH_ALIGNING:
        return np.empty(shape, np.float32)
    room: Any = np.empty(size + 16, np.float32)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room)) % 64 // 4  # `room.ctypes` is slower
    return room[first : first + size].reshape(shape)


def zeros(*shape: int) -> Array:
    return np.zeros(shape, np.float32)


def padded(x: Array, last: int = LANES, second_last: int = 1, value: float = 0.0) -> Array:
    """`x` made contiguous, with its last two axes filled up to multiples of the given sizes."""
    if x.shape[-1] % last == 0 and (second_last == 1 or x.shape[-2] % second_last == 0):
        return np.ascontiguousarray(x)
    shape = [*x.shape[:-1], round_up(x.shape[-1], last)]
    if second_last > 1:
        shape[-2] = round_up(shape[-2], second_last)
    filled = empty(*shape)
    filled.fill(value)
    filled[tuple(map(slice, x.shape))] = x
    return filled


def trimmed(x: Array, shape: tuple[int, ...]) -> Array:
    """The reverse of `padded`."""
    return np.ascontiguousarray(x if x.shape == shape else x[tuple(map(slice, shape))])


def sum_parts(x: Array) -> Array:
    return x[0] if len(x) == 1 else x.sum(0)
