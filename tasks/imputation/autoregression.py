"""A Gaussian vector autoregression of a few channels, and the mean of its missing cells given all others.

It predicts a row's change from earlier changes. So it ignores a channel's level, and with no weights and no
correlation its conditional mean is linear interpolation.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from vi2d.tasks.imputation.gaps import interpolated

_JITTER = 1e-4  # of each variance, so that a channel may be a copy of another
_ANCHOR = 1e-9  # a pull towards the first guess, which settles the level of a channel with no value
_TOLERANCE, _ITERATIONS = 1e-4, 100


@dataclass
class Autoregression:
    """The sum over lags of x[t - lag] @ filter is white noise of variance 1.

    lags: ascending, from 0 and 1. filters: (lags, channels, channels).
    walk: (channels, channels), which whitens plain changes: the model for rows that have no past.
    """

    lags: list[int]
    filters: np.ndarray
    walk: np.ndarray

    @classmethod
    def of_lines(cls, values: np.ndarray) -> Self:
        """Independent random walks, from (rows, channels) with gaps."""
        variances = [
            np.mean(np.diff(column[rows]) ** 2 / np.diff(rows)) if len(rows) > 1 else 1.0
            for column in values.T
            for rows in [np.flatnonzero(~np.isnan(column))]
        ]
        walk = _whitener(np.diag(variances))
        return cls([0, 1], np.stack([walk, -walk]), walk)

    def filled(self, values: np.ndarray, random: np.random.Generator | None = None) -> np.ndarray:
        """(rows, channels) with the conditional mean in place of NaN, or with `random` a draw around it."""
        if not np.isnan(values).any():
            return values
        # The rows before the first are one more gap.
        reach = self.lags[-1]
        padded = np.pad(values, ((reach, 0), (0, 0)), constant_values=np.nan)
        missing, guess = np.isnan(padded), interpolated(padded)
        size, anchor = int(missing.sum()), _ANCHOR * (self.walk**2).sum(1)[np.nonzero(missing)[1]]
        factor = linalg.cholesky_banded(self._walk_precision(missing, anchor), lower=True)

        def precision(cells: np.ndarray) -> np.ndarray:
            series = np.zeros(padded.shape)
            series[missing] = cells
            return self._spread(self._innovations(series))[missing] + anchor * cells

        def precondition(cells: np.ndarray) -> np.ndarray:
            return linalg.cho_solve_banded((factor, True), cells, check_finite=False)

        errors = -self._innovations(guess - guess.mean(0))
        if random is not None:
            errors += random.normal(size=errors.shape)
        # Every iteration lowers the error of the one before, so running out of them is no failure.
        guess[missing] += cg(
            LinearOperator((size, size), precision, dtype=float),
            self._spread(errors)[missing],
            M=LinearOperator((size, size), precondition, dtype=float),
            rtol=_TOLERANCE,
            maxiter=_ITERATIONS,
        )[0]
        return guess[reach:]

    def _innovations(self, series: np.ndarray) -> np.ndarray:
        """(rows, channels) -> (rows - 1, channels), for every row but the first."""
        reach, rows = self.lags[-1], len(series)
        later = np.zeros((rows - reach, series.shape[1]))
        for lag, weights in zip(self.lags, self.filters, strict=True):
            later += series[reach - lag : rows - lag] @ weights
        return np.concatenate([np.diff(series[:reach], axis=0) @ self.walk, later])

    def _spread(self, innovations: np.ndarray) -> np.ndarray:
        """The transpose of `_innovations`."""
        reach, rows = self.lags[-1], len(innovations) + 1
        series = np.zeros((rows, innovations.shape[1]))
        early = innovations[: reach - 1] @ self.walk.T
        series[1:reach] += early
        series[: reach - 1] -= early
        for lag, weights in zip(self.lags, self.filters, strict=True):
            series[reach - lag : rows - lag] += innovations[reach - 1 :] @ weights.T
        return series

    def _walk_precision(self, missing: np.ndarray, anchor: np.ndarray) -> np.ndarray:
        """The lower bands of a random walk's precision over the missing cells, row by row."""
        rows, channels = np.nonzero(missing)
        between = np.array([2.0, -1.0, 0.0])[:, None, None] * (self.walk @ self.walk.T)
        at_edge = np.where((rows == 0) | (rows == len(missing) - 1), 0.5, 1.0)
        bands = np.zeros((min(2 * int(missing.sum(1).max()), len(rows)), len(rows)))
        for band in range(len(bands)):
            count = len(rows) - band
            apart = np.minimum(rows[band:] - rows[:count], 2)
            bands[band, :count] = between[apart, channels[:count], channels[band:]]
            bands[band, :count] *= np.where(apart == 0, at_edge[:count], 1.0)
        bands[0] += anchor
        return bands


class Moments:
    """All that a ridge regression needs of complete (rows, channels), whatever its penalties."""

    def __init__(self, series: np.ndarray, lags: list[int]) -> None:
        reach, rows, self.width, self.lags = lags[-1], len(series), series.shape[1], lags
        # The change to predict, then the changes from each lag to the next.
        changes = np.concatenate(
            [series[reach - a : rows - a] - series[reach - b : rows - b] for a, b in pairwise(lags)], axis=1
        )
        self.count = max(1, len(changes))
        self.products = changes.T @ changes / self.count

    def solved(self, own: float, others: float) -> Autoregression:
        """The autoregression that these moments give under ridge penalties.

        own, others: the penalties on a channel's own past and on the others', in rows of evidence.
        """
        width, products = self.width, self.products
        gram = products[width:, width:]
        weights = np.zeros((len(gram), width))
        for channel in range(width if len(gram) else 0):
            penalties = np.where(np.arange(len(gram)) % width == channel, own, others) / self.count
            ridged = gram + np.diag(penalties * gram.diagonal() + 1e-12)
            weights[:, channel] = linalg.cho_solve(linalg.cho_factor(ridged), products[width:, channel])
        residual = np.concatenate([np.eye(width), -weights])
        on_changes = (residual @ _whitener(residual.T @ products @ residual)).reshape(-1, width, width)
        filters = np.diff(on_changes, axis=0, prepend=0, append=0)
        return Autoregression(self.lags, filters, _whitener(products[:width, :width]))


def _whitener(covariance: np.ndarray) -> np.ndarray:
    steadied = covariance + np.diag(_JITTER * covariance.diagonal() + 1e-10)
    return np.linalg.inv(np.linalg.cholesky(steadied)).T
