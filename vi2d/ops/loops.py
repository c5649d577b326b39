"""The loop over time that an exported graph keeps as a loop."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

Step = Callable[..., tuple[Tensor, Tensor]]


class _ThisThread(threading.local):
    recorder: Callable[..., Tensor] | None = None


_this_thread = _ThisThread()


def recur(step: Step, state: Tensor, *sequences: Tensor) -> Tensor:
    """Repeat `state, output = step(state, *slices)` along axis 1, and stack the outputs there.

    sequences: each (batch, length, ...). The state keeps its shape and dtype.
    """
    if _this_thread.recorder is not None:
        return _this_thread.recorder(step, state, *sequences)
    outputs = []
    for slices in zip(*(x.unbind(1) for x in sequences), strict=True):
        state, output = step(state, *slices)
        outputs.append(output)
    return torch.stack(outputs, 1)


def is_exporting() -> bool:
    """Whether a graph is being recorded. ONNX has no complex numbers."""
    return _this_thread.recorder is not None


@contextmanager
def loops_recorded_by(recorder: Callable[..., Tensor]) -> Iterator[None]:
    outer, _this_thread.recorder = _this_thread.recorder, recorder
    try:
        yield
    finally:
        _this_thread.recorder = outer
