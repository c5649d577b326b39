"""What the forecaster trains on. Each loss takes forecasts and truth of (batch, horizon, targets)."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

Loss = Callable[[Tensor, Tensor, np.ndarray], Tensor]  # the third argument numbers the windows' series


def pointwise(name: str) -> Loss:
    measure = getattr(functional, {"mae": "l1_loss", "mse": "mse_loss", "huber": "huber_loss"}[name])
    # A missing value gets the forecast itself as its target, and so no gradient.
    return lambda forecast, truth, _: measure(forecast, torch.where(truth.isnan(), forecast.detach(), truth))


class OverallError:
    """A weighted sum of sMAPE and MASE. Once normalised by Naive2's forecasts, it is OWA."""

    def __init__(self, scales: np.ndarray) -> None:
        self.inverse_scales = torch.from_numpy(np.nan_to_num(1 / scales))
        self.weights = torch.ones(2, dtype=torch.float64)

    def normalise(self, benchmark: Tensor, truth: Tensor, series: np.ndarray) -> None:
        parts = self._parts(benchmark, truth, series)
        self.weights = torch.where(parts > 1e-6, 0.5 / parts, 1.0)

    def __call__(self, forecast: Tensor, truth: Tensor, series: np.ndarray) -> Tensor:
        return self._parts(forecast, truth, series) @ self.weights

    def _parts(self, forecast: Tensor, truth: Tensor, series: np.ndarray) -> Tensor:
        observed = ~truth.isnan()
        truth = truth.nan_to_num()
        errors = (forecast - truth).abs() * observed
        sizes = (forecast.abs() + truth.abs()).detach().clamp_min(1e-12)
        scaled = errors * self.inverse_scales[series, None, None]
        return torch.stack([(errors / sizes).sum(), scaled.sum()]) / observed.sum().clamp_min(1)
