"""Loops that go row by row, as machine code."""

from collections.abc import Callable
from functools import cache
from typing import Any

# The loops make no arrays, so they need not count references to them. They test for NaN, which rules out the
# rest of fastmath.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}
NOTHING = 1e-18  # a mean that decayed further would pass through denormal numbers, which are slow


@cache
def compiled(function: Callable[..., Any], *helpers: Callable[..., Any]) -> Callable[..., Any]:
    """helpers: the functions that it calls. Only edits to its own file renew numba's cache."""
    import numba.extending  # slow to load, so only once there is something to score

    for helper in helpers:
        numba.extending.register_jitable(**_OPTIONS)(helper)
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except (RuntimeError, OSError):  # there is nowhere to keep a cache
        return numba.njit(function, **_OPTIONS)
