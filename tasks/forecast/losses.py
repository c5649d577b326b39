"""What the forecaster trains on and is validated by."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.tasks.forecast.intervals import LEVELS
from vi2d.tasks.forecast.series import Series

# The median is the forecast that most people use, so it counts as much as the other quantiles together.
LEVEL_WEIGHTS = torch.tensor([1.0, *[1 / 3] * 6], dtype=torch.float64)
MOST_WEIGHT = 10  # times a series' own, for a window after a quiet start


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


def past_weights(
    series: Series, which: np.ndarray, origins: np.ndarray, period: int, usual: Tensor
) -> Tensor:
    """(windows, 1, targets): one over MASE's scale of the rows before each origin.

    which: sorted. usual: the like from each whole series. That scale knows what follows a window, and so
    teaches the network to discount growth.
    """
    scales = np.zeros(usual.shape)
    numbers, firsts = np.unique(which, return_index=True)
    for number, own in zip(numbers, np.split(np.arange(len(which)), firsts[1:]), strict=True):
        rows = series.take("truth", number[None], np.arange(-period - 1, origins[own].max())[None])[0].numpy()
        changes = np.abs(rows[period:] - rows[:-period])
        scales[own, 0] = (np.nancumsum(changes, 0) / np.isfinite(changes).cumsum(0).clip(1))[origins[own]]
    found = torch.from_numpy(scales)
    return torch.where(found > 0, 1 / found, usual).minimum(MOST_WEIGHT * usual)
