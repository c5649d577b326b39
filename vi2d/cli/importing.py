"""Importing quickly, for the commands that spend much of their time on it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports() -> Iterator[None]:
    """A fifth of the time of importing goes into collecting no garbage."""
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()
