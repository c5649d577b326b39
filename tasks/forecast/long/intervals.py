"""The long forecaster's intervals: split conformal, from its errors on the validation rows."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.tasks.forecast.levels import require_level

RANKS = 1000
# With fewer, an error is largely its own step's median, and the quantiles would say nothing.
ERRORS_PER_STEP = 20


class Intervals(nn.Module):
    """Keeps each group's score at every level and a factor per step, so that any can be asked for."""

    step_scale: Tensor
    quantiles: Tensor

    def __init__(self, horizon: int, groups: int) -> None:
        super().__init__()
        self.register_buffer("step_scale", torch.ones(horizon))
        self.register_buffer("quantiles", torch.full((RANKS, groups), math.nan))

    def calibrate(self, errors: Tensor) -> None:
        """Fit the intervals' widths to validation errors.

        errors: (samples, horizon, groups), or NaN.

        Given enough errors, each is first divided by its step's median, so that intervals widen.
        """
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

    def offsets(self, levels: Sequence[float]) -> Tensor:
        """(horizon, groups, levels): the distance of each quantile from the median."""
        none = np.zeros((len(self.step_scale), self.quantiles.shape[1]))
        sides = [
            np.sign(one - 0.5) * self.half_width(abs(2 * one - 1)) if one != 0.5 else none for one in levels
        ]
        return torch.from_numpy(np.stack(sides, axis=-1))
