"""Forecasts that learn nothing."""

import numpy as np
import torch
from torch import Tensor

from vi2d.data.scaling import fill_forward


def seasonal_naive(history: Tensor, period: int, horizon: int) -> Tensor:
    """(batch, steps, channels) -> (batch, horizon, channels): the last season, or else the last value."""
    period = period if period <= history.shape[1] else 1
    season = history[:, -period:][:, torch.arange(horizon) % period]
    return torch.where(season.isnan(), history[:, -1:], season)


def without_gaps(series: np.ndarray) -> np.ndarray:
    """(steps,) from its first value on, with each gap filled from the past."""
    return fill_forward(series[np.isnan(series).argmin() :, None])[:, 0]
