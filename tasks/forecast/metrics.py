"""The M4 competition's measures (Makridakis, Spiliotis and Assimakopoulos 2018)."""

import warnings

import numpy as np

from vi2d.tasks.base import Metrics

DECILES = [tenth / 10 for tenth in range(1, 10)]


def mase_scale(series: np.ndarray, period: int) -> float:
    """The mean absolute change over a season, or over a step in a shorter series; NaN if there is none."""
    period = period if period < len(series) else 1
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


def bias(forecast: np.ndarray, truth: np.ndarray) -> float | None:
    """The sum of the forecasts over the sum of the actual values, less 1, where there are both."""
    is_scored = ~np.isnan(forecast + truth)
    total = truth[is_scored].sum()
    return float(forecast[is_scored].sum() / total - 1) if total else None


def weighted_quantile_loss(quantiles: np.ndarray, truth: np.ndarray) -> float | None:
    """Twice the mean pinball loss at the DECILES, over the sum of the truth's sizes.

    quantiles: (..., DECILES). truth: (...), NaN where missing.
    """
    errors, total = truth[..., None] - quantiles, np.nansum(np.abs(truth))
    if not total or np.isnan(quantiles).any():
        return None
    return float(2 * np.nansum((errors * (np.array(DECILES) - (errors < 0))).mean(-1)) / total)


def coverage(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> float | None:
    inside = ((lower <= truth) & (truth <= upper))[~np.isnan(truth)]
    return float(inside.mean()) if inside.size and not np.isnan(lower).any() else None


def with_owa(metrics: Metrics, benchmark: Metrics) -> Metrics:
    """Add the mean of sMAPE and MASE, each divided by Naive2's."""
    ours, theirs = (
        np.array([scores["smape"], scores["mase"]], dtype=float) for scores in (metrics, benchmark)
    )
    return {**metrics, "owa": float(np.mean(ours / theirs)) if (theirs > 0).all() else None}
