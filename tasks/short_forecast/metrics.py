"""The M4 competition's measures and its Naive2 benchmark (Makridakis, Spiliotis and Assimakopoulos 2018)."""

import warnings

import numpy as np

from vi2d.tasks.base import Metrics

NORMAL_QUANTILE = 1.645  # the seasonality test is two-sided at 90%


def naive2(series: np.ndarray, horizon: int, period: int) -> np.ndarray:
    """The last seasonally adjusted value, reseasonalised. `series` has no NaN."""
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


def seasonal_naive(series: np.ndarray, horizon: int, period: int) -> np.ndarray:
    return np.resize(series[-period:] if len(series) >= period else series[-1:], horizon)


def mase_scale(series: np.ndarray, period: int) -> float:
    """The mean absolute seasonal difference; NaN where it is zero or undefined."""
    differences = np.abs(series[period:] - series[:-period])
    total = np.nansum(differences)
    return total / np.isfinite(differences).sum() if total > 0 else np.nan


def accuracy(forecast: np.ndarray, truth: np.ndarray, scales: np.ndarray) -> Metrics:
    """sMAPE in percent and MASE, as means over the series where each is defined.

    forecast, truth: (series, horizon), with NaN for missing truth. scales: (series,).
    """
    errors, sizes = np.abs(forecast - truth), np.abs(forecast) + np.abs(truth)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        smape = np.nanmean(np.nanmean(200 * errors / np.where(sizes == 0, 1, sizes), axis=1))
        mase = np.nanmean(np.nanmean(errors, axis=1) / scales)
    return {"smape": float(smape), "mase": float(mase)}


def with_owa(metrics: Metrics, benchmark: Metrics) -> Metrics:
    """Add the mean of sMAPE and MASE, each divided by Naive2's."""
    ours, theirs = (
        np.array([scores["smape"], scores["mase"]], dtype=float) for scores in (metrics, benchmark)
    )
    return {**metrics, "owa": float(np.mean(ours / theirs)) if (theirs > 0).all() else None}


def _is_seasonal(series: np.ndarray, period: int) -> bool:
    if period == 1 or len(series) < 3 * period or np.ptp(series) == 0:
        return False
    centred = series - series.mean()
    lagged = np.correlate(np.r_[centred, np.zeros(period)], centred, mode="valid")
    correlations = lagged[1:] / lagged[0]
    limit = NORMAL_QUANTILE * np.sqrt((1 + 2 * np.sum(correlations[:-1] ** 2)) / len(series))
    return bool(abs(correlations[-1]) > limit)
