"""Randomness that follows from a seed and leaves the caller's generators alone."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch

# Dropout and initialisation draw from generators that the whole process shares.
_GENERATORS_IN_USE = threading.RLock()


@contextmanager
def seeded(*keys: int, device: torch.device | None = None) -> Iterator[None]:
    """PyTorch's generators are on a stream of its own for each tuple of keys. Threads take turns.

    device: one to seed besides the CPU and a CUDA device in use.
    """
    seed = int(np.random.SeedSequence(keys).generate_state(1)[0])
    gpus: set[Any] = {torch.cuda} if torch.cuda.is_initialized() else set()
    if device is not None and device.type != "cpu":
        gpus.add(torch.get_device_module(device))
    with _GENERATORS_IN_USE, ExitStack() as restoring:
        restoring.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            restoring.callback(gpu.set_rng_state, gpu.get_rng_state())
            gpu.manual_seed(seed)
        yield
