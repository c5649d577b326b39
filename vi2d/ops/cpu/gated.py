"""The gated scan. Each thread takes some groups through all rows, in float32 or float64."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from vi2d.ops.cpu.arrays import Array
from vi2d.ops.cpu.instructions import swap_float_mode
from vi2d.ops.cpu.launch import FLUSH_DENORMALS, WORK_PER_THREAD, compiled_for
from vi2d.ops.cpu.threads import share_out

_index = numba.uint64  # numba checks a signed index for wrapping, which keeps a loop from being vectorised


def _forward(start: int, stop: int, h: Array, u: Array, gate: Array, predecessors: Array) -> None:
    mode, (rows, groups) = swap_float_mode(FLUSH_DENORMALS), predecessors.shape
    lanes = len(u) // predecessors.size
    for row in range(rows):
        after = start
        while after < stop:
            group, before, after = after, predecessors[row, after], after + 1
            while after < stop and predecessors[row, after] == before:  # such groups make one longer vector
                after += 1
            here, width = _index((row * groups + group) * lanes), _index((after - group) * lanes)
            if 0 <= before < row:
                there = _index((before * groups + group) * lanes)
                for i in range(width):
                    kept = h[there + i]
                    h[here + i] = (kept - gate[here + i] * kept) + gate[here + i] * u[here + i]
            else:
                for i in range(width):
                    h[here + i] = gate[here + i] * u[here + i]
    swap_float_mode(mode)


def _backward(
    start: int, stop: int, d_u: Array, d_gate: Array, h: Array, u: Array, gate: Array, predecessors: Array
) -> None:
    """d_u holds the states' gradient at first. Each row adds to its predecessor's before that is read."""
    mode, (rows, groups) = swap_float_mode(FLUSH_DENORMALS), predecessors.shape
    lanes = len(u) // predecessors.size
    for row in range(rows - 1, -1, -1):
        after = start
        while after < stop:
            group, before, after = after, predecessors[row, after], after + 1
            while after < stop and predecessors[row, after] == before:
                after += 1
            here, width = _index((row * groups + group) * lanes), _index((after - group) * lanes)
            if 0 <= before < row:
                there = _index((before * groups + group) * lanes)
                for i in range(width):
                    total = d_u[here + i]
                    taken = total * gate[here + i]
                    d_gate[here + i] = total * (u[here + i] - h[there + i])
                    d_u[here + i] = taken
                    d_u[there + i] += total - taken
            else:
                for i in range(width):
                    d_gate[here + i] = d_u[here + i] * u[here + i]
                    d_u[here + i] *= gate[here + i]
    swap_float_mode(mode)


@cache
def _compiled(kernel: Callable[..., None], dtype: np.dtype[Any], n_arrays: int) -> Callable[..., None]:
    floats = [numba.from_dtype(dtype)[::1]] * n_arrays
    return compiled_for(kernel, (numba.int64, numba.int64, *floats, numba.int64[:, ::1]))


def _launch(kernel: Callable[..., None], predecessors: Array, *arrays: Array) -> None:
    run = _compiled(kernel, arrays[0].dtype, len(arrays))
    arguments = [*(array.ravel() for array in arrays), np.ascontiguousarray(predecessors)]
    threads = 4 * arrays[0].size // WORK_PER_THREAD
    share_out(lambda start, stop: run(start, stop, *arguments), predecessors.shape[1], threads)


def forward(u: Array, gate: Array, predecessors: Array) -> Array:
    """u, gate and the result: (rows, groups, width). predecessors: (rows, groups)."""
    h = np.empty(u.shape, u.dtype)
    _launch(_forward, predecessors, h, u, gate)
    return h


def backward(d_h: Array, h: Array, u: Array, gate: Array, predecessors: Array) -> tuple[Array, Array]:
    d_u, d_gate = d_h.copy(), np.empty(u.shape, u.dtype)
    _launch(_backward, predecessors, d_u, d_gate, h, u, gate)
    return d_u, d_gate
