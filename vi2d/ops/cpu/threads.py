"""Running work on PyTorch's own threads, so that no second pool competes with them or changes their count."""

import ctypes
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import torch

Result = TypeVar("Result")


class _ThisThread(threading.local):
    sharing = False


_this_thread = _ThisThread()


def available_threads() -> int:
    return 1 if _this_thread.sharing else torch.get_num_threads()


def parts_per_sample(batch: int, most: int) -> int:
    """Into how many tasks to cut each sample, so that a small batch still fills every thread."""
    threads = available_threads()
    return 1 if batch >= 4 * threads else min(most, threads // math.gcd(batch, threads))


def share_out(run: Callable[[int, int], Result], tasks: int, most_threads: int) -> list[Result]:
    """`run(start, stop)` for each thread's share of range(tasks).

    The shares depend only on the thread count, so results repeat exactly.
    """
    threads = min(available_threads(), tasks, most_threads)
    if threads <= 1:
        return [run(0, tasks)]
    # Only an interrupt on entering the C callback leaves a share with no outcome of its own.
    outcomes: list[Any] = [KeyboardInterrupt()] * threads

    def run_share(thread: int) -> None:
        try:
            _this_thread.sharing = True
            outcomes[thread] = run(tasks * thread // threads, tasks * (thread + 1) // threads)
        except BaseException as error:  # It cannot cross the C frames, so it is raised below.
            outcomes[thread] = error
        finally:
            _this_thread.sharing = False

    if parallel_for := _torch_parallel_for():
        parallel_for(0, threads, 1, _run_shares, run_share)
    else:
        with ThreadPoolExecutor(threads - 1) as pool:
            pool.map(run_share, range(1, threads))
            run_share(0)
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    return outcomes


_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.py_object)


@_Callback
def _run_shares(start: int, stop: int, run_share: Callable[[int], None]) -> None:
    for thread in range(start, stop):
        run_share(thread)


@cache
def _torch_parallel_for() -> Any:
    """The entry to PyTorch's thread pool in its stable C interface, or None in releases without it."""
    for name in ("libtorch_cpu.so", "libtorch_cpu.dylib", "torch_cpu.dll"):
        try:
            function = ctypes.CDLL(str(Path(torch.__file__).parent / "lib" / name)).torch_parallel_for
        except (OSError, AttributeError):
            continue
        function.argtypes = [ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, _Callback, ctypes.py_object]
        return function
    return None
