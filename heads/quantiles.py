"""The forecast head's levels, and the other quantiles and the mean that follow from them."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import torch
from torch import Tensor

LEVELS = (0.01, 0.05, *(tenth / 10 for tenth in range(1, 10)), 0.95, 0.99)
LOW, MEDIAN, HIGH = (LEVELS.index(level) for level in (0.1, 0.5, 0.9))
NORMAL_SCORES = [NormalDist().inv_cdf(level) for level in LEVELS]
_MEAN_POINTS = 200


def interpolated(quantiles: Tensor, levels: Sequence[float]) -> Tensor:
    """(..., LEVELS) -> (..., levels), linear in the normal score between the head's levels and beyond."""
    weights = torch.zeros(len(LEVELS), len(levels), dtype=torch.float64)
    for column, level in enumerate(levels):
        score = NormalDist().inv_cdf(level)
        below = min(max(sum(known <= score for known in NORMAL_SCORES) - 1, 0), len(LEVELS) - 2)
        share = (score - NORMAL_SCORES[below]) / (NORMAL_SCORES[below + 1] - NORMAL_SCORES[below])
        weights[below, column], weights[below + 1, column] = 1 - share, share
    median = quantiles[..., MEDIAN : MEDIAN + 1]
    return median + (quantiles - median) @ weights.to(quantiles)


def mean_of(
    quantiles: Tensor, floor: Tensor | float = -math.inf, ceiling: Tensor | float = math.inf
) -> Tensor:
    """(..., LEVELS) -> (...): the integral of the quantile function, once it is cut to the bounds."""
    points = interpolated(quantiles, [(index + 0.5) / _MEAN_POINTS for index in range(_MEAN_POINTS)])
    return points.clamp(floor, ceiling).mean(-1)  # type: ignore[arg-type]
