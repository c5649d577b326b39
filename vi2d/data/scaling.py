"""Statistics of training rows, and the filling of missing values from the past."""

import warnings

import numpy as np
import pandas as pd

from vi2d.errors import UserError

ROUND_OFF, FEW_VALUES = 1e-13, 16


def require_observed(values: np.ndarray, columns: list[str]) -> None:
    """Refuse a column that has no value at all. values: (rows, channels)."""
    empty = [repr(columns[index]) for index in np.flatnonzero(np.isnan(values).all(axis=0))]
    if empty:
        raise UserError(f"No training row has a value for {', '.join(empty)}. Leave such columns out.")


def mean_and_deviation(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rows, channels) -> two (channels,). The population deviation, and 1 for a constant channel.

    A channel that varies by round-off alone is constant.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        mean, deviation = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    varies = high - low > ROUND_OFF * np.maximum(-low, high)
    # Around zero there is no size to compare with. Round-off takes few values there, and tiny readings many.
    for channel in np.flatnonzero(varies & (high - low < ROUND_OFF) & (low <= 0) & (high >= 0)):
        varies[channel] = len(np.unique(values[:, channel])) > FEW_VALUES
    return np.nan_to_num(mean), np.where(varies, deviation, 1.0)


def fill_forward(values: np.ndarray, start: float = 0.0) -> np.ndarray:
    """(rows, channels) with each NaN replaced by the last value before it, or `start` if there is none."""
    if not np.isnan(values).any():
        return values
    return pd.DataFrame(values).ffill().fillna(start).to_numpy(copy=True)
