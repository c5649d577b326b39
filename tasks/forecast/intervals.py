"""Split conformal intervals around a point forecast."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.errors import UserError

RANKS = 1000
# With fewer, an error is largely its own step's median, and the quantiles would say nothing.
ERRORS_PER_STEP = 20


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
    """Keeps the quantiles of each group's validation errors, so that any level can be asked for later.

    Given enough errors, each is first divided by its step's median, so that intervals widen with the horizon.
    """

    step_scale: Tensor
    quantiles: Tensor

    def __init__(self, horizon: int, groups: int) -> None:
        super().__init__()
        self.register_buffer("step_scale", torch.ones(horizon))
        self.register_buffer("quantiles", torch.full((RANKS, groups), math.nan))

    def calibrate(self, errors: Tensor) -> None:
        """errors: (samples, horizon, groups), NaN where the truth is missing."""
        sizes = errors.abs().float()
        by_step = sizes.transpose(0, 1).flatten(1)
        # The median keeps one wild series from setting every other series' width.
        typical = by_step.nanmedian(dim=1).values
        if (~by_step.isnan()).sum(1).min() >= ERRORS_PER_STEP and (typical > 0).all():
            self.step_scale.copy_(typical)
        scores = (sizes / self.step_scale.cpu()[:, None]).flatten(0, 1).numpy()
        for group, column in enumerate(scores.T):
            ordered = np.append(np.sort(column[~np.isnan(column)]), np.nan)
            # Rank ceil((n + 1) * level) of n scores. Past the last one there is no finite interval.
            ranks = -(-len(ordered) * np.arange(1, RANKS + 1) // RANKS)
            self.quantiles[:, group] = torch.from_numpy(ordered[ranks - 1].astype(np.float32))

    def half_width(self, level: float) -> np.ndarray:
        """(horizon, groups); NaN where validation had too few errors for this level."""
        require_level(level)
        rank = max(1, math.ceil(round(level * RANKS, 6)))
        return (self.step_scale[:, None] * self.quantiles[rank - 1]).cpu().double().numpy()

    def offsets(self, levels: Sequence[float]) -> np.ndarray:
        """(horizon, groups, levels): how far each quantile lies from the median."""
        none = np.zeros((len(self.step_scale), self.quantiles.shape[1]))
        sides = [
            np.sign(one - 0.5) * self.half_width(abs(2 * one - 1)) if one != 0.5 else none for one in levels
        ]
        return np.stack(sides, axis=-1)
