"""Loops that go row by row, as machine code."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba  # slow to load, so only once there is something to score

    try:
        return numba.njit(function, cache=True)
    except (RuntimeError, OSError):  # there is nowhere to keep a cache
        return numba.njit(function)
