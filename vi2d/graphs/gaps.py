"""Filling gaps in tensor code, for any number of rows. Each function keeps the shape (rows, channels)."""

import math

import torch
from torch import Tensor


def readings(values: Tensor) -> Tensor:
    """In float64. Infinity counts as missing, as it does in a file."""
    return values.double().where(values.abs() < math.inf, math.nan)


def row_numbers(like: Tensor) -> Tensor:
    return torch.ones_like(like, dtype=torch.int64).cumsum(0) - 1


def filled_forward(values: Tensor, start: float = math.nan) -> Tensor:
    """Each NaN takes the last value before it, or `start` if there is none."""
    counts, rows = _counted(values)
    return values.gather(0, rows.gather(0, counts)).where(counts > 0, start)


def interpolated(values: Tensor) -> Tensor:
    """Straight lines across gaps, the nearest value at the edges, and 0 for a channel with no value."""
    counts, rows = _counted(values)
    before, after = (rows.gather(0, n.clamp_min(1).clamp_max(counts[-1:])) for n in (counts, counts + 1))
    share = (row_numbers(values) - before).to(values.dtype) / (after - before).clamp_min(1)
    return values.gather(0, before).lerp(values.gather(0, after), share).where(counts[-1:] > 0, 0)


def _counted(values: Tensor) -> tuple[Tensor, Tensor]:
    """The count of readings up to each row, and at place n the row of the nth reading."""
    seen, numbers = ~values.isnan(), row_numbers(values)
    counts = seen.cumsum(0)
    return counts, torch.cat([numbers[:1], numbers]).scatter(0, counts * seen, numbers * seen)
