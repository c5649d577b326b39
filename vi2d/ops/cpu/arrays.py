"""The kernels' float32 arrays. They are NumPy's, whose small calls cost a fraction of PyTorch's."""

import ctypes
import math
import weakref
from typing import Any, TypeAlias

import numpy as np

from vi2d.ops.cpu.simd import LANES

Array: TypeAlias = np.ndarray[Any, Any]

_WORTH_ALIGNING, _WORTH_KEEPING, _MOST_KEPT = 16_384, 65_536, 2**25  # in floats

# Buffers that are out of use, by size. The system would take them back, and then fault every page in anew,
# which can cost more than the kernel and does not speed up with threads.
spare: dict[int, list[Array]] = {}


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def empty(*shape: int) -> Array:
    """A large array starts on a cache line. NumPy's do not, so each vector would straddle two."""
    size = math.prod(shape)
    if size < _WORTH_ALIGNING:
        return np.empty(shape, np.float32)
    room: Any = np.empty(size + 16, np.float32) if size < _WORTH_KEEPING else _borrow(size + 16)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room)) % 64 // 4  # `room.ctypes` is slower
    return room[first : first + size].reshape(shape)


def zeros(*shape: int) -> Array:
    array = empty(*shape)
    array.fill(0)
    return array


def _borrow(size: int) -> Array:
    try:
        buffer = spare[size].pop()
    except (KeyError, IndexError):
        buffer = np.empty(size, np.float32)
    # A view keeps the last array before a memoryview alive, so this one outlives all views and tensors.
    loan = np.frombuffer(buffer.data, np.float32)
    weakref.finalize(loan, _keep, buffer).atexit = False
    return loan


def _keep(buffer: Array) -> None:
    if buffer.size + sum(size * len(own) for size, own in spare.copy().items()) <= _MOST_KEPT:
        spare.setdefault(buffer.size, []).append(buffer)
    else:
        spare.clear()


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
