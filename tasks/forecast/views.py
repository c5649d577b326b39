"""How a window is shown to the network, and the plain forecast that the network corrects."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.tasks.forecast.baselines import seasonal_naive

RELATIVE_FLOOR, FLOOR = 1e-12, 1e-30


class View(NamedTuple):
    """The forecast is `start` plus the network's output times `unit`.

    inputs: (batch, lookback, channels). start, unit, and the `width` of the intervals: these broadcast to
    (batch, horizon, channels). proportions: (batch, 2), what scaling has hidden.
    """

    inputs: Tensor
    start: Tensor
    unit: Tensor
    width: Tensor
    proportions: Tensor | None = None


def channels_together(history: Tensor, instance_norm: bool) -> View:
    """history: standardised, (batch, lookback, channels)."""
    ones = torch.ones_like(history[:, :1])
    if not instance_norm:
        return View(history, 0 * ones, ones, ones)
    mean = history.mean(1, keepdim=True)
    deviation = ((history - mean).square().mean(1, keepdim=True) + 1e-5).sqrt()
    return View((history - mean) / deviation, mean, deviation, ones)


def one_series(history: Tensor, period: int, horizon: int, typical_movement: float) -> View:
    """history: (batch, lookback, 1) in float64 and its own units, with NaN before it starts.

    Only scaled values reach float32, so a series near 1e9 that moves by 1 keeps its signal.
    """
    last, changes = history[:, -1:], _changes(history, period)
    deviation = _size(history - history.nanmean(1, keepdim=True), last)
    movement = _size(torch.where(changes[:, -1:].isnan(), _changes(history, 1), changes), last)
    # A regular series is nearly all season and trend, so its changes are also shown at their own scale.
    inputs = torch.cat([(history - last) / deviation, changes / movement], dim=-1)
    # How large the movement is beside the level tells growth from noise.
    ratios = torch.cat([deviation / (last.abs() + deviation), movement / (deviation + movement)], dim=-1)
    # A series that never moved has no scale of its own, so its intervals borrow a typical one.
    width = movement.where(movement > 2 * (RELATIVE_FLOOR * last.abs() + FLOOR), typical_movement)
    start, unit = seasonal_naive(history, period, horizon), movement * growth(period, horizon)[:, None]
    return View(inputs, start, unit, width, ratios[:, 0].log().clamp_min(-8) / 2 + 1)


def growth(period: int, horizon: int) -> Tensor:
    """(horizon,): how a seasonal random walk's uncertainty grows."""
    return (torch.arange(horizon) // period + 1).sqrt()


def _changes(history: Tensor, lag: int) -> Tensor:
    return history - nn.functional.pad(history[:, :-lag], (0, 0, lag, 0), value=math.nan)


def _size(values: Tensor, level: Tensor) -> Tensor:
    """The mean magnitude over time, above zero even for a constant series."""
    return values.abs().nanmean(1, keepdim=True).nan_to_num() + RELATIVE_FLOOR * level.abs() + FLOOR
