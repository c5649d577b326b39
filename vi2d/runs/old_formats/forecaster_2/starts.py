"""The plain forecast, which all later parts correct: the pretrained network's, or the smoothers'."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from vi2d.runs.old_formats.forecaster_2.intervals import KNOTS, USUAL_SPREAD
from vi2d.runs.old_formats.forecaster_2.learned import Base
from vi2d.runs.old_formats.forecaster_2.pretrained.network import Answer, Pretrained, Question
from vi2d.runs.old_formats.forecaster_2.smoothers import N_KINDS, smooth

WIDTH = 2 + N_KINDS + 2 * len(KNOTS)
STEPS_AT_ONCE = 8192  # over all windows, so that the network's work stays near the processor's cache


class Plain(NamedTuple):
    """median, and its usual `error`: (batch, horizon, targets). by_kind, spread: with more axes."""

    median: Tensor
    error: Tensor
    by_kind: Tensor
    spread: Tensor

    @classmethod
    def unpacked(cls, packed: Tensor) -> "Plain":
        """packed: (..., WIDTH)."""
        by_kind, spread = packed[..., 2 : 2 + N_KINDS], packed[..., 2 + N_KINDS :].unflatten(-1, (2, -1))
        return cls(packed[..., 0], packed[..., 1], by_kind, spread)


class Starter(Protocol):
    def __call__(self, values: np.ndarray, clock: np.ndarray, n_targets: int) -> Tensor:
        """(windows × targets, rows) and (the same, rows + horizon) -> (the same, horizon, WIDTH)."""


@dataclass
class Smoothers:
    seasons: list[int]

    def __call__(self, values: np.ndarray, clock: np.ndarray, n_targets: int) -> Tensor:
        found = smooth(values, clock, self.seasons)
        spread = found.error[..., None] * USUAL_SPREAD.repeat(2).numpy()
        return torch.from_numpy(np.dstack([*found, spread]))


@dataclass
class PretrainedStart:
    network: Pretrained
    base: Base

    def __call__(self, values: np.ndarray, clock: np.ndarray, n_targets: int) -> Tensor:
        horizon = clock.shape[1] - values.shape[1]
        count = max(1, min(256, STEPS_AT_ONCE // horizon) // n_targets) * n_targets
        parts = [slice(first, first + count) for first in range(0, len(values), count)]
        with torch.no_grad(), torch.autocast(self.network.output.weight.device.type, enabled=False):
            return torch.cat([self._packed(values[part], clock[part], n_targets) for part in parts])

    def _packed(self, values: np.ndarray, clock: np.ndarray, n_targets: int) -> Tensor:
        count, horizon = len(values), clock.shape[1] - values.shape[1]
        seasons = np.tile([*self.base.seasons, 0, 0][:2], (count, 1))
        steps, days = np.tile(np.arange(horizon), (count, 1)), np.full(count, self.base.step_days)
        return packed(self.network(Question(values, clock, seasons, steps, days, n_targets)))


def packed(answer: Answer) -> Tensor:
    """(windows, horizon, WIDTH), in the series' own units."""
    last, scale = answer.last[..., None], answer.scale[..., None]
    median, by_kind, spread = (
        scale * part.cpu().double()
        for part in (answer.median[..., None], answer.by_kind, answer.spread.flatten(-2))
    )
    error = spread[..., 1 :: len(KNOTS)].mean(-1, keepdim=True) / USUAL_SPREAD[1]
    return torch.cat([last + median, error, last + by_kind, spread], -1)
