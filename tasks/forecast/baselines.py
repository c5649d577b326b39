"""Computes the simple forecasts that a model is compared with.

The seasonal naive forecast repeats the last season. Naive2 follows the M4 competition. It tests for a season
by the autocorrelation, at the 90% level. If there is one, it removes the season by classical multiplicative
decomposition, repeats the last value, and puts the season back. If a series has zeros or negative values, the
decomposition is additive.
"""

import numpy as np
import torch
from torch import Tensor

from vi2d.data.scaling import fill_forward

NORMAL_QUANTILE = 1.645  # the seasonality test is two-sided at 90%


def seasonal_naive(history: Tensor, period: int, horizon: int) -> Tensor:
    """(batch, steps, channels) -> (batch, horizon, channels): the last season, or else the last value."""
    period = period if period <= history.shape[1] else 1
    season = history[:, -period:][:, torch.arange(horizon) % period]
    return torch.where(season.isnan(), history[:, -1:], season)


def without_gaps(series: np.ndarray) -> np.ndarray:
    """(steps,) from its first value on, with each gap filled from the past."""
    return fill_forward(series[np.isnan(series).argmin() :, None])[:, 0]


def naive2(series: np.ndarray, horizon: int, period: int) -> np.ndarray:
    """M4's benchmark: the last seasonally adjusted value, reseasonalised. `series` has no NaN."""
    if not _is_seasonal(series, period):
        return np.full(horizon, series[-1])
    weights = np.ones(period) if period % 2 else np.r_[0.5, np.ones(period - 1), 0.5]
    trend = np.convolve(series, weights / period, mode="valid")
    positions = np.arange(len(trend)) + period // 2
    # Ratios mean nothing once a series touches zero, which no M4 series does: subtract there instead.
    multiplicative = series.min() > 0
    detrended = series[positions] / trend if multiplicative else series[positions] - trend
    season = np.bincount(positions % period, detrended) / np.bincount(positions % period)
    last, ahead = season[(len(series) - 1) % period], season[(len(series) + np.arange(horizon)) % period]
    return series[-1] * ahead / last if multiplicative else series[-1] + ahead - last


def _is_seasonal(series: np.ndarray, period: int) -> bool:
    if period == 1 or len(series) < 3 * period or np.ptp(series) == 0:
        return False
    centred = series - series.mean()
    lagged = np.correlate(np.r_[centred, np.zeros(period)], centred, mode="valid")
    correlations = lagged[1:] / lagged[0]
    limit = NORMAL_QUANTILE * np.sqrt((1 + 2 * np.sum(correlations[:-1] ** 2)) / len(series))
    return bool(abs(correlations[-1]) > limit)
