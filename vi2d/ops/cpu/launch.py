"""Compiling kernels, and running them on PyTorch's own threads."""

import ctypes
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numba
import torch
from torch import Tensor
from torch.nn import functional as F

from vi2d.ops.cpu.simd import LANES, pointer_type, swap_float_mode

# Waking a thread costs about as much as this many multiply-adds.
WORK_PER_THREAD = 1_500_000
# x86's default mode, but with denormals flushed to zero: decaying states reach them, and they are slow.
_FLUSH_DENORMALS = 0x9FC0

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
inlined: Any = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
subroutine: Any = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as machine code, from the disk cache if it is there. Pointers are passed as addresses."""
    kinds = {int: numba.int64, bool: numba.boolean}
    annotations = [kind for name, kind in function.__annotations__.items() if name != "return"]
    signature = tuple(kinds.get(kind, pointer_type) for kind in annotations)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function).compile(signature)
    except (RuntimeError, OSError):  # There is nowhere to keep a cache.
        return numba.njit(**_OPTIONS)(function).compile(signature)


def _set_float_mode(mode: int) -> int:
    return swap_float_mode(mode)


def launch(
    kernel: Callable[..., None], tasks: int, work: int, *arguments: Any, scratch: int = 0, totals: int = 0
) -> Tensor:
    """Call `kernel(start, stop, scratch, totals, *arguments)` on each thread, for its share of range(tasks).

    `work` is the whole cost in multiply-adds. Each thread gets `scratch` floats of its own, and `totals`
    zeros to add to; their sum over the threads is returned. The shares are fixed, so results repeat exactly.
    """
    run, set_float_mode = compiled(kernel), compiled(_set_float_mode)
    threads = max(1, min(torch.get_num_threads(), tasks, work // WORK_PER_THREAD))
    private = empty(threads, round_up(totals, 32) + round_up(scratch, 32))
    sums = private[:, :totals].zero_() if totals else private
    base, stride, offset = private.data_ptr(), 4 * private.shape[1], 4 * round_up(totals, 32)
    values = [value.data_ptr() if isinstance(value, Tensor) else value for value in arguments]

    def run_share(thread: int) -> None:
        own = base + thread * stride
        previous = set_float_mode(_FLUSH_DENORMALS)
        try:
            run(tasks * thread // threads, tasks * (thread + 1) // threads, own + offset, own, *values)
        finally:
            set_float_mode(previous)

    if threads == 1:
        run_share(0)
    else:
        _in_parallel(run_share, threads)
    return sums.sum(0) if totals else sums


_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.py_object)


@_Callback
def _run_shares(start: int, stop: int, job: Any) -> None:
    run_share, outcomes = job
    for thread in range(start, stop):
        try:
            outcomes[thread] = run_share(thread)
        except BaseException as error:  # It cannot cross the C frames, so the caller raises it.
            outcomes[thread] = error


@cache
def _torch_parallel_for() -> Any:
    """The entry to PyTorch's thread pool in its stable C interface, or None in releases without it."""
    for name in ("libtorch_cpu.so", "libtorch_cpu.dylib", "torch_cpu.dll"):
        try:
            function = ctypes.CDLL(str(Path(torch.__file__).parent / "lib" / name)).torch_parallel_for
        except (OSError, AttributeError):
            continue
        function.argtypes = [*[ctypes.c_int64] * 3, _Callback, ctypes.py_object]
        return function
    return None


def _in_parallel(run_share: Callable[[int], None], threads: int) -> None:
    parallel_for = _torch_parallel_for()
    if parallel_for is None:
        with ThreadPoolExecutor(threads - 1) as pool:
            others = pool.map(run_share, range(1, threads))
            run_share(0)
            list(others)
        return
    # Only an interrupt on entering the callback leaves a share without an outcome.
    outcomes: list[Any] = [KeyboardInterrupt] * threads
    parallel_for(0, threads, 1, _run_shares, (run_share, outcomes))
    for error in filter(None, outcomes):
        raise error


def parts_per_sample(batch: int, most: int) -> int:
    """Into how many tasks to cut each sample, so that a small batch still fills every thread."""
    threads = torch.get_num_threads()
    return 1 if batch >= 4 * threads else min(most, threads // math.gcd(batch, threads))


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def empty(*shape: int) -> Tensor:
    """Memory for a kernel, whatever PyTorch's default dtype and device are."""
    return torch.empty(shape, dtype=torch.float32, device="cpu")


def padded(x: Tensor, last: int = LANES, second_last: int = 1, value: float = 0.0) -> Tensor:
    """`x` made contiguous, with its last two axes filled up to multiples of the given sizes."""
    extra = [0, -x.shape[-1] % last]
    if second_last > 1:
        extra += [0, -x.shape[-2] % second_last]
    return (F.pad(x, extra, value=value) if any(extra) else x).contiguous()


def sum_parts(x: Tensor) -> Tensor:
    return x[0] if len(x) == 1 else x.sum(0)
