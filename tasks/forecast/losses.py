"""What the forecaster trains on and is validated by."""

import torch
from torch import Tensor
from torch.nn import functional

from vi2d.tasks.forecast.intervals import LEVELS

# The median is the forecast that most people use, so it counts as much as the other quantiles together.
LEVEL_WEIGHTS = torch.tensor([1.0, *[1 / 3] * 6], dtype=torch.float64)


def pointwise(name: str, forecast: Tensor, truth: Tensor) -> Tensor:
    measure = getattr(functional, {"mae": "l1_loss", "mse": "mse_loss", "huber": "huber_loss"}[name])
    # A missing value gets the forecast itself as its target, and so no gradient.
    return measure(forecast, torch.where(truth.isnan(), forecast.detach(), truth))


def pinball(quantiles: Tensor, truth: Tensor, bounds: Tensor) -> Tensor:
    """(batch, horizon, targets, LEVELS) and (batch, horizon, targets) -> like the truth, 0 where missing.

    bounds: as in `Window`. Where the truth lies on one, a quantile beyond it is right, since it is clipped.
    """
    (floor, ceiling), truth = bounds, truth[..., None]
    errors = truth.nan_to_num() - quantiles
    is_right = truth.isnan() | ((truth == floor) & (errors > 0)) | ((truth == ceiling) & (errors < 0))
    return (errors * (LEVELS - (errors < 0).double())).masked_fill(is_right, 0) @ LEVEL_WEIGHTS
