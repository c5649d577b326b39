"""All that vi2d needs of Accelerate's private attributes. tests/training/test_internals.py watches them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from accelerate import Accelerator
from accelerate.state import AcceleratorState, GradientState, PartialState

_STATE_IN_USE = threading.RLock()


@contextmanager
def own_state() -> Iterator[None]:
    """An Accelerator that is built inside shares nothing with one outside. Threads take turns.

    Accelerate keeps its settings in one dict per class, which every instance takes as its `__dict__`. So
    replacing the dicts, unlike clearing them, leaves the instances that exist as they are.
    """
    with _STATE_IN_USE:
        outer = {
            state: vars(state)["_shared_state"] for state in (PartialState, AcceleratorState, GradientState)
        }
        try:
            for state, settings in outer.items():
                state._shared_state = type(settings)()
            yield
        finally:
            for state, settings in outer.items():
                state._shared_state = settings


def forget_prepared(accelerator: Accelerator) -> None:
    """As the public `free_memory` does, without its slow run of the garbage collector."""
    accelerator._models.clear()
    accelerator._optimizers.clear()
