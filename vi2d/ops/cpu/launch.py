"""Compiling and calling kernels."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from vi2d.ops.cpu import arrays
from vi2d.ops.cpu.arrays import Array, empty
from vi2d.ops.cpu.instructions import swap_float_mode
from vi2d.ops.cpu.simd import LANES, pointer_type
from vi2d.ops.cpu.threads import share_out
from vi2d.ops.jit import jit

# Waking a thread costs about as much as this many multiply-adds.
WORK_PER_THREAD = 1_500_000
# x86's default mode, but with denormals flushed to zero: decaying states reach them, and they are slow.
FLUSH_DENORMALS = 0x9FC0
_NOTHING = np.zeros(0, np.float32)

# Kernels have no arrays, so numba need not rewrite their expressions or count references to them.
_OPTIONS: dict[str, Any] = {"no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}
# For functions that only kernels call. Their code is cached as part of the kernel's.
subroutine: Any = partial(numba.njit, error_model="numpy", no_cpython_wrapper=True, **_OPTIONS)
inlined: Any = partial(subroutine, forceinline=True)


@cache
def compiled(function: Callable[..., Any], nogil: bool = True) -> Callable[..., Any]:
    """`function` as machine code, from the disk cache if it is there. A Pointer takes a contiguous array."""
    kinds = {int: numba.int64, bool: numba.boolean}
    annotations = [kind for name, kind in function.__annotations__.items() if name != "return"]
    return compiled_for(function, tuple(kinds.get(kind, pointer_type) for kind in annotations), nogil)


def compiled_for(
    function: Callable[..., Any], signature: tuple[Any, ...], nogil: bool = True
) -> Callable[..., Any]:
    """The same for the numba types of its arguments."""
    return jit(function, Path(__file__).parent, nogil=nogil, **_OPTIONS).compile(signature)


def _set_float_mode(mode: int) -> int:
    return swap_float_mode(mode)


def launch(
    kernel: Callable[..., None], tasks: int, work: int, *arguments: Any, scratch: int = 0, totals: int = 0
) -> Array:
    """Call `kernel(start, stop, scratch, totals, *arguments)` on each thread, for its share of range(tasks).

    `work` is the whole cost in multiply-adds. Each thread gets `scratch` floats of its own, with room to
    align them, and `totals` zeros to add to, whose sum over the threads is returned. Arguments may be
    tensors in place of arrays, if the first is.
    """
    if arguments and isinstance(arguments[0], Tensor):
        arguments = tuple(as_arrays(arguments))
    run, set_float_mode = compiled(kernel), compiled(_set_float_mode, False)

    def run_share(start: int, stop: int) -> Array:
        sums = np.zeros(totals, np.float32) if totals else _NOTHING
        previous = set_float_mode(FLUSH_DENORMALS)
        try:
            run(start, stop, empty(scratch + 16) if scratch else _NOTHING, sums, *arguments)
        finally:
            set_float_mode(previous)
        return sums

    return reduce(np.add, share_out(run_share, tasks, work // WORK_PER_THREAD))


def as_arrays(arguments: Sequence[Any]) -> list[Any]:
    """With each tensor replaced by an array over the same memory."""
    return [x.numpy(force=True) if isinstance(x, Tensor) else x for x in arguments]


def padded(x: Tensor, last: int = LANES, second_last: int = 1) -> Tensor:
    """`arrays.padded` for a tensor."""
    return torch.from_numpy(arrays.padded(x.numpy(force=True), last, second_last))
