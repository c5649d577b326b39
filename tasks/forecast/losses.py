"""What the forecaster trains on and is validated by."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from vi2d.heads.quantiles import HIGH, LEVELS, LOW

LEAST_WIDTH, MOST_LOSS = 0.12, 15


def pointwise(name: str, forecast: Tensor, truth: Tensor) -> Tensor:
    measure = getattr(functional, {"mae": "l1_loss", "mse": "mse_loss", "huber": "huber_loss"}[name])
    # A missing value gets the forecast itself as its target, and so no gradient.
    return measure(forecast, torch.where(truth.isnan(), forecast.detach(), truth))


def pinball(errors: Tensor, levels: Sequence[float]) -> Tensor:
    """(..., levels), the truth less each quantile -> (...)."""
    return (errors * (errors.new_tensor(levels) - (errors < 0).to(errors.dtype))).mean(-1)


def relative_pinball(quantiles: Tensor, truth: Tensor, floor: Tensor) -> Tensor:
    """(..., LEVELS) and (..., 1), in units -> (...), NaN where the truth is missing.

    The loss is divided by the forecast's own width, which the past alone decides. So every forecast counts
    alike, and the true quantiles still minimise it. floor: broadcasts to the truth.
    """
    is_seen = truth.isfinite()
    truth, floor = (x.to(quantiles).nan_to_num().clamp(-1e9, 1e9) for x in (truth.where(is_seen, 0), floor))
    # Forecasts are cut at the floor, so a quantile that belongs there does better to err below it.
    quantiles = quantiles + 0.9 * (floor - quantiles).clamp_min(0)
    losses = pinball(truth - quantiles, LEVELS) / width_of(quantiles)
    return (losses / (1 + losses.detach() / MOST_LOSS)).where(is_seen[..., 0], torch.nan)


def width_of(quantiles: Tensor) -> Tensor:
    """(..., LEVELS), in units -> (...): about a deviation, but never zero. It has no gradient."""
    return (quantiles[..., HIGH] - quantiles[..., LOW]).detach() / 2.5 + LEAST_WIDTH
