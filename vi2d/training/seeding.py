"""Randomness that follows from a seed and leaves the caller's generators alone."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


def reseed(*keys: int) -> None:
    """Start PyTorch's generators on a stream of its own for each tuple of keys."""
    seed = int(np.random.SeedSequence(keys).generate_state(1)[0])
    torch.default_generator.manual_seed(seed)
    if torch.cuda.is_initialized():
        torch.cuda.manual_seed(seed)


@contextmanager
def seeded(*keys: int) -> Iterator[None]:
    with torch.random.fork_rng(devices=[torch.cuda.current_device()] if torch.cuda.is_initialized() else []):
        reseed(*keys)
        yield
