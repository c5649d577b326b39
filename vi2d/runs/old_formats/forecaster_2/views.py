"""How a window is shown to the network, and the plain forecast that the network corrects."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.runs.old_formats.forecaster_2.starts import Plain


class View(NamedTuple):
    """The median is `start` plus the network's output times `unit`.

    inputs: (batch, lookback, channels), NaN where masked. start, unit: these broadcast to (batch, horizon,
    targets), and `spread` with two more axes. proportions: (batch, 2), what scaling has hidden.
    """

    inputs: Tensor
    start: Tensor
    unit: Tensor
    spread: Tensor
    proportions: Tensor | None = None


def own_scale_view(history: Tensor, plain: Plain, season: int | None) -> View:
    """history: (batch, lookback, channels) in float64 and its own units.

    season: to show the changes over it too, where the first channel is the one target. Only scaled values
    reach float32, so a series near 1e9 that moves by 1 keeps its signal.
    """
    start, unit, spread = plain.median, plain.error, plain.spread
    centred = history - history.nanmean(1, keepdim=True)
    deviation = mean_size(centred)
    if season is None:
        return View(ratio(centred, deviation), start, unit, spread)
    # A regular series is nearly all season and trend, so its changes are also shown at their own scale.
    target, level, moved = history[..., :1], start[:, :1], changes(history[..., :1], season)
    movement, deviation, others = mean_size(moved), deviation[..., :1], ratio(centred, deviation)[..., 1:]
    inputs = torch.cat([ratio(target - level, deviation), ratio(moved, movement), others], dim=-1)
    # How large the movement is beside the level tells growth from noise.
    sizes = torch.cat(
        [ratio(deviation, level.abs() + deviation), ratio(movement, deviation + movement)], dim=-1
    )
    return View(inputs, start, unit, spread, sizes[:, 0].log().clamp_min(-8) / 2 + 1)


def changes(history: Tensor, lag: int) -> Tensor:
    return history - nn.functional.pad(history[:, :-lag], (0, 0, lag, 0), value=math.nan)


def mean_size(values: Tensor) -> Tensor:
    """(batch, steps, channels) -> (batch, 1, channels), and 0 where nothing is observed."""
    return values.abs().nanmean(1, keepdim=True).nan_to_num()


def ratio(values: Tensor, size: Tensor) -> Tensor:
    """0 where a series does not move, and bounded where it hardly does."""
    return (values / size.where(size > 0, math.inf)).clamp(-30, 30)
