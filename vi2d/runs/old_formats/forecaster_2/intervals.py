"""Quantiles around a median, calibrated on validation errors.

A model gives the distances from its median at a few normal scores, the KNOTS. Between and beyond them,
distances are linear in the score. Calibration decides which score stands for each level.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.errors import UserError

SIDE_LEVELS = torch.tensor([0.7, 0.9, 0.975], dtype=torch.float64)
KNOTS = torch.special.ndtri(SIDE_LEVELS)
# A `spread` is (..., 2, 3): the distances below and above the median at the knots.
LEVELS = torch.cat([torch.tensor([0.5]), 1 - SIDE_LEVELS, SIDE_LEVELS])

# A spread in mean absolute errors. Its tails are heavier than a normal distribution's.
USUAL_SPREAD = 1.15 * KNOTS * (1 + 0.05 * KNOTS**2)

RANKS = 1000
COVERAGES = torch.arange(1, RANKS + 1, dtype=torch.float64).clamp_max(RANKS - 0.5) / RANKS
NOMINAL = torch.special.ndtri(0.5 + COVERAGES / 2)


def at_knots(median: Tensor, spread: Tensor) -> Tensor:
    """(...) and (..., 2, 3) -> (..., 7), the quantiles at LEVELS."""
    return torch.cat(
        [median[..., None], median[..., None] - spread[..., 0, :], median[..., None] + spread[..., 1, :]], -1
    )


def distances(spread: Tensor, scores: Tensor) -> Tensor:
    """(..., 2, 3) and normal scores that broadcast to (..., n) -> (..., n), with the scores' signs."""
    side = torch.where(scores[..., None] < 0, spread[..., None, 0, :], spread[..., None, 1, :])
    return scores.sign() * _interpolated(scores.abs(), KNOTS, side)


def _interpolated(x: Tensor, xs: Tensor, ys: Tensor) -> Tensor:
    """The line through the origin and the points (xs, ys) along the last axis, whose last piece goes on."""
    widths, heights = (ends.diff(prepend=torch.zeros_like(ends[..., :1])) for ends in (xs, ys))
    parts = ((x[..., None] - xs + widths) / widths).clamp_min(0)
    return (torch.cat([parts[..., :-1].clamp_max(1), parts[..., -1:]], -1) * heights).sum(-1)


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise UserError(f"An interval's level lies between 0 and 1, such as 0.9, but is {level}.")


def with_bounds(level: float | None) -> list[float]:
    """The quantiles of the forecast and, if there is a level, of the two ends of its interval."""
    if level is None:
        return [0.5]
    require_level(level)
    return [0.5, (1 - level) / 2, (1 + level) / 2]


def required(quantiles: np.ndarray) -> np.ndarray:
    if np.isnan(quantiles).any():
        raise UserError(
            "Too few validation errors for intervals at this level. Ask for a lower level (0.999 at most), "
            "or train on more data."
        )
    return quantiles


class Intervals(nn.Module):
    """Keeps each group's score at every level and a factor per step, so that any can be asked for."""

    step_scale: Tensor
    quantiles: Tensor

    def __init__(self, horizon: int, groups: int) -> None:
        super().__init__()
        self.register_buffer("step_scale", torch.ones(horizon))
        self.register_buffer("quantiles", torch.full((RANKS, groups), math.nan))

    def take_as_given(self) -> None:
        """Until it is adjusted, a model's own spread stands."""
        self.quantiles.copy_(NOMINAL[:, None])

    def half_width(self, level: float) -> np.ndarray:
        """(horizon, groups); NaN where validation had too few errors for this level."""
        require_level(level)
        rank = max(1, math.ceil(round(level * RANKS, 6)))
        return (self.step_scale[:, None] * self.quantiles[rank - 1]).cpu().double().numpy()

    def scores(self, levels: Sequence[float]) -> Tensor:
        """(horizon, groups, levels): the score that stands for each quantile."""
        none = np.zeros((len(self.step_scale), self.quantiles.shape[1]))
        sides = [
            np.sign(one - 0.5) * self.half_width(abs(2 * one - 1)) if one != 0.5 else none for one in levels
        ]
        return torch.from_numpy(np.stack(sides, axis=-1))
