"""Sliding windows over one tensor."""

import numpy as np
import torch
from torch import Tensor


class Windows:
    """Every run of `length` rows of a (rows, channels) tensor, as a view. Only a batch is ever copied."""

    def __init__(self, rows: Tensor, length: int) -> None:
        self._view = rows.unfold(0, length, 1).transpose(1, 2)

    def __len__(self) -> int:
        return len(self._view)

    def __getitem__(self, starts: np.ndarray) -> Tensor:
        """(batch,) first rows -> (batch, length, channels)."""
        return self._view[torch.as_tensor(starts, device=self._view.device)]


def windows_of(rows: np.ndarray, length: int) -> np.ndarray:
    """A view of (rows, channels) as (windows, length, channels)."""
    return np.lib.stride_tricks.sliding_window_view(rows, length, axis=0).transpose(0, 2, 1)


def spread(count: int, at_most: int) -> np.ndarray:
    """Up to `at_most` evenly spaced numbers from range(count)."""
    return np.linspace(0, count - 1, min(count, at_most)).round().astype(np.int64)
