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
    "fastmath": {"reassoc", "contract", "nsz"},
}
NOTHING = 1e-18  # a mean that decayed further would pass through denormal numbers, which are slow


@cache
def compiled(function: Callable[..., Any], *helpers: Callable[..., Any]) -> Callable[..., Any]:
    """The function as machine code. helpers: the functions that it calls."""
    from numba.extending import register_jitable  # slow to load, so only once there is something to score

    from vi2d.ops.jit import jit

    for helper in helpers:
        register_jitable(error_model="numpy", **_OPTIONS)(helper)
    return jit(function, **_OPTIONS)
