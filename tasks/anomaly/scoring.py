"""From residuals to one score per row, and each channel's share of it."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

RIDGE = 0.1  # added to every variance, so that a channel which was still in training does not rule the score
FLOOR = 1e-3  # keeps one view that sees nothing from silencing the others


def smooth(scores: np.ndarray, rows: float) -> np.ndarray:
    """A centred Gaussian average along the first axis, with a deviation of `rows`."""
    return gaussian_filter1d(scores, rows, axis=0, mode="nearest") if rows else scores


def whitening(residuals: np.ndarray) -> np.ndarray:
    """(rows, channels) -> the symmetric (channels, channels) whitening matrix, which keeps channels apart."""
    variances, directions = np.linalg.eigh((residuals.T @ residuals).astype(np.float64) / len(residuals))
    return ((directions / np.sqrt(variances.clip(0) + RIDGE)) @ directions.T).astype(np.float32)


class Scorer:
    """The weighted geometric mean of three squared Mahalanobis distances.

    They measure the residual itself, and its departure from its running mean over the `drift` rows before and
    after. Slow drift raises only the first, a lasting fault raises it throughout, and an event raises all three.
    """

    def __init__(self, drift: int, level_weight: float, smoothing: float) -> None:
        self.drift, self.smoothing = drift, smoothing
        self.weights = (level_weight, (1 - level_weight) / 2, (1 - level_weight) / 2)

    def fit(self, residuals: np.ndarray) -> np.ndarray:
        """Training residuals, (rows, channels) -> one whitening matrix per view, (3, channels, channels)."""
        return np.stack([whitening(view) for view in self._views(residuals)])

    def score(self, residuals: np.ndarray, whitenings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(rows, channels), NaN where missing -> scores, (rows,), and their parts by channel, (rows, channels)."""
        scores, shares = np.ones(len(residuals)), np.zeros(residuals.shape, dtype=np.float32)
        for view, matrix, weight in zip(self._views(residuals), whitenings, self.weights, strict=True):
            energy = np.square(view @ matrix) + np.float32(FLOOR)
            total = energy.sum(1)
            scores *= (total.astype(np.float64) / residuals.shape[1]) ** weight
            shares += energy * (weight / total)[:, None]
        return smooth(scores, self.smoothing), smooth(
            shares * scores[:, None].astype(np.float32), self.smoothing
        )

    def _views(self, residuals: np.ndarray) -> list[np.ndarray]:
        missing = np.isnan(residuals)
        level = np.where(missing, 0, residuals)
        rate = np.float32(2 / (self.drift + 1))
        taps = np.array([rate]), np.array([1, rate - 1], dtype=np.float32)
        before, after = lfilter(*taps, level, axis=0), lfilter(*taps, level[::-1], axis=0)[::-1]
        return [level, np.where(missing, 0, level - before), np.where(missing, 0, level - after)]
