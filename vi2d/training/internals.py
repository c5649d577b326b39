"""All that vi2d needs of Accelerate's private attributes. tests/training/test_internals.py watches them."""

from accelerate import Accelerator
from accelerate.state import AcceleratorState, GradientState, PartialState


def has_shared_state() -> bool:
    """Accelerate keeps its settings in class attributes, from the first Accelerator on."""
    return bool(PartialState._shared_state)


def clear_shared_state() -> None:
    AcceleratorState._reset_state(reset_partial_state=True)
    GradientState._reset_state()


def forget_prepared(accelerator: Accelerator) -> None:
    """As the public `free_memory` does, without its slow run of the garbage collector."""
    accelerator._models.clear()
    accelerator._optimizers.clear()
