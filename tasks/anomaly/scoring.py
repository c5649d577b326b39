"""From residuals to one score per row, and each channel's share of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from vi2d.data.scaling import fill_forward
from vi2d.tasks.anomaly.patterns import Patterns
from vi2d.tasks.anomaly.settings import AnomalySettings

RIDGE = 0.1  # added to every variance, so that a channel which was still in training does not rule the score
FLOOR = 1e-3  # keeps one view that sees nothing from silencing the others
NEGLIGIBLE = 0.05  # a residual with less energy than this is no sign of drift, however constant
# The weights at two shares of the residual that is no drift. Even mild drift makes patterns misfire.
PATTERN_RAMP, RESIDUAL_RAMP = ((0.65, 0.95), (0.0, 0.8)), ((0.25, 1.0), (0.2, 0.8))


def smooth(scores: np.ndarray, rows: float) -> np.ndarray:
    """A centred Gaussian average along the first axis, with a deviation of `rows`."""
    return gaussian_filter1d(scores, rows, axis=0, mode="nearest") if rows else scores


def whitening(residuals: np.ndarray) -> np.ndarray:
    """(rows, channels) -> the symmetric (channels, channels) whitening matrix, which keeps channels apart."""
    variances, directions = np.linalg.eigh((residuals.T @ residuals).astype(np.float64) / len(residuals))
    return ((directions / np.sqrt(variances.clip(0) + RIDGE)) @ directions.T).astype(np.float32)


@dataclass
class Scorer:
    """A row's score is high where it is unfamiliar, unexplained and new.

    It is a weighted geometric mean of four squared distances: from the nearest training pattern, and the
    Mahalanobis distances of the residual and of the row's departure from the running mean of the `drift` rows
    before it, and after it. Slow drift raises only the first two, which therefore count for less in a series
    that is known to drift.

    residual_weight: the residual's part of what `pattern_weight` leaves.
    whitenings: (3, channels, channels), one per Mahalanobis distance.
    """

    settings: AnomalySettings
    pattern_weight: float
    residual_weight: float
    patterns: Patterns
    whitenings: np.ndarray

    @classmethod
    def fit(
        cls,
        settings: AnomalySettings,
        rows: np.ndarray,
        residuals: np.ndarray,
        n_train: int,
        sensors: list[int],
    ) -> "Scorer":
        """rows, residuals: (rows, channels), NaN where missing. Those after `n_train` validate.

        sensors: the channels that are no commands.
        """
        training = rows[:n_train], residuals[:n_train]
        whitenings = np.stack([whitening(view) for view in _views(*training, settings.drift)])
        share = _share_without_drift(np.nan_to_num(residuals) @ whitenings[0], n_train, settings.drift)
        pattern_weight, residual_weight = (
            float(np.interp(share, *ramp)) if given is None else given
            for given, ramp in [
                (settings.pattern_weight, PATTERN_RAMP),
                (settings.residual_weight, RESIDUAL_RAMP),
            ]
        )
        patterns = Patterns.fit(*training, settings.window, sensors)
        return cls(settings, pattern_weight, residual_weight, patterns, whitenings)

    def score(self, rows: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores, (rows,), and their parts by channel, (rows, channels)."""
        scores, shares = np.ones(len(rows)), np.zeros(rows.shape, dtype=np.float32)
        for weight, distances in self._weighted_distances(rows, residuals):
            total = distances.sum(1)
            scores *= total.astype(np.float64) ** weight
            shares += distances * (weight / total)[:, None]
        parts = shares * scores[:, None].astype(np.float32)
        return smooth(scores, self.settings.smoothing), smooth(parts, self.settings.smoothing)

    def _weighted_distances(
        self, rows: np.ndarray, residuals: np.ndarray
    ) -> Iterator[tuple[float, np.ndarray]]:
        """Each distance's weight, and its (rows, channels) parts."""
        if self.pattern_weight:
            distances = self.patterns.distances(rows, residuals) / len(self.patterns.channels)
            yield self.pattern_weight, distances + np.float32(FLOOR / rows.shape[1])
        weights = self.residual_weight, *[(1 - self.residual_weight) / 2] * 2
        views = _views(rows, residuals, self.settings.drift)
        for weight, view, matrix in zip(weights, views, self.whitenings, strict=True):
            distances = (np.square(view @ matrix) + np.float32(FLOOR)) / rows.shape[1]
            yield weight * (1 - self.pattern_weight), distances


def _share_without_drift(whitened: np.ndarray, n_train: int, drift: int) -> float:
    """One minus the share of the validation residuals' energy that lies in their running mean."""
    slow, whole = (np.square(part[n_train:]).sum(1) for part in (_running_mean(whitened, drift), whitened))
    return 1 - float(np.median((slow / (whole + NEGLIGIBLE))[whole > 0])) if whole.any() else 1.0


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
