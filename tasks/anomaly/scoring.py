"""From residuals to one score per row, and each channel's share of it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from vi2d.data.scaling import fill_forward

RIDGE = 0.1  # added to every variance, so that a channel which was still in training does not rule the score
FLOOR = 1e-3  # keeps one view that sees nothing from silencing the others
LEAST_WEIGHT, MOST_WEIGHT = 0.2, 0.8


def smooth(scores: np.ndarray, rows: float) -> np.ndarray:
    """A centred Gaussian average along the first axis, with a deviation of `rows`."""
    return gaussian_filter1d(scores, rows, axis=0, mode="nearest") if rows else scores


def whitening(residuals: np.ndarray) -> np.ndarray:
    """(rows, channels) -> the symmetric (channels, channels) whitening matrix, which keeps channels apart."""
    variances, directions = np.linalg.eigh((residuals.T @ residuals).astype(np.float64) / len(residuals))
    return ((directions / np.sqrt(variances.clip(0) + RIDGE)) @ directions.T).astype(np.float32)


@dataclass
class Scorer:
    """A row's score is high where it is both unexplained and new.

    It is a weighted geometric mean of three squared Mahalanobis distances: of the residual, and of the row's
    departure from the running mean of the `drift` rows before it, and after it. Slow drift raises only the
    first, which is why that one counts for less in a series that is known to drift.

    whitenings: (3, channels, channels), one per distance.
    """

    drift: int
    smoothing: float
    residual_weight: float
    whitenings: np.ndarray

    @classmethod
    def fit(
        cls,
        rows: np.ndarray,
        residuals: np.ndarray,
        n_train: int,
        drift: int,
        smoothing: float,
        weight: float | None,
    ) -> "Scorer":
        """rows, residuals: (rows, channels), NaN where missing. Those after `n_train` validate."""
        views = _views(rows[:n_train], residuals[:n_train], drift)
        whitenings = np.stack([whitening(view) for view in views])
        if weight is None:
            whitened = np.nan_to_num(residuals) @ whitenings[0]
            slow, whole = (
                np.square(part[n_train:]).sum(1) for part in (_running_mean(whitened, drift), whitened)
            )
            slow_share = float(np.median(slow[whole > 0] / whole[whole > 0])) if whole.any() else 0.0
            weight = max(LEAST_WEIGHT, MOST_WEIGHT * (1 - slow_share))
        return cls(drift, smoothing, weight, whitenings)

    def score(self, rows: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores, (rows,), and their parts by channel, (rows, channels)."""
        weights = (self.residual_weight, *[(1 - self.residual_weight) / 2] * 2)
        scores, shares = np.ones(len(rows)), np.zeros(rows.shape, dtype=np.float32)
        for view, matrix, weight in zip(
            _views(rows, residuals, self.drift), self.whitenings, weights, strict=True
        ):
            energy = np.square(view @ matrix) + np.float32(FLOOR)
            total = energy.sum(1)
            scores *= (total.astype(np.float64) / rows.shape[1]) ** weight
            shares += energy * (weight / total)[:, None]
        parts = shares * scores[:, None].astype(np.float32)
        return smooth(scores, self.smoothing), smooth(parts, self.smoothing)


def _views(rows: np.ndarray, residuals: np.ndarray, drift: int) -> list[np.ndarray]:
    """A missing value is no evidence, so it is 0 in each."""
    filled = fill_forward(rows)
    before, after = _running_mean(filled, drift), _running_mean(filled[::-1], drift)[::-1]
    return [np.nan_to_num(view) for view in (residuals, rows - before, rows - after)]


def _running_mean(rows: np.ndarray, span: int) -> np.ndarray:
    """Exponential. It starts at the mean of the first rows, or a file's two ends would look like events."""
    rate, start = 2 / (span + 1), rows[: max(2, span // 3)].mean(0, keepdims=True)
    taps = np.array([rate], dtype=rows.dtype), np.array([1, rate - 1], dtype=rows.dtype)
    return lfilter(*taps, rows - start, axis=0) + start
