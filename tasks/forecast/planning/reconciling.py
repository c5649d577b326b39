"""Moving the series' means towards the forecasts of their totals, by weighted least squares."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

ROUNDS = 3  # in each, what the means at a bound could not take goes to the others


class Hierarchy:
    """Which series add up to which totals.

    groups: (series, groups of a series), the numbers of those that each one belongs to.
    """

    def __init__(self, groups: np.ndarray) -> None:
        series = np.arange(len(groups)).repeat(groups.shape[1])
        self.summing = sparse.csr_array((np.ones(groups.size), (groups.ravel(), series)))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(series, ...) -> (groups, ...)."""
        return (self.summing @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def reconciled(
        self,
        means: np.ndarray,
        doubts: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        gaps: np.ndarray,
        group_doubts: np.ndarray,
    ) -> np.ndarray:
        """Each mean moves in proportion to its doubt, within its bounds. All three are (series, ...).

        gaps, group_doubts: (groups, ...). A gap is the group's own forecast less the sum of its means.
        """
        moved, is_free = means, np.ones(means.shape, bool)
        for _ in range(ROUNDS):
            start = np.where(is_free, means, moved)
            wanted = start + self._adjustments(
                doubts * is_free, group_doubts, gaps - self.sums(start - means)
            )
            moved = wanted.clip(*bounds)
            if (is_inside := moved == wanted).all():
                break
            is_free &= is_inside
        return moved

    def _adjustments(self, doubts: np.ndarray, own: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """W Sᵀ (S W Sᵀ + V)⁻¹ gaps, for every step and target at once, by conjugate gradients.

        S is the summing matrix, and the diagonals W and V hold `doubts` and `own`.
        """
        shape = doubts.shape
        doubts, own, gaps = (one.reshape(len(one), -1) for one in (doubts, own, gaps))
        diagonal = self.sums(doubts) + own
        # Scaled to a diagonal of ones, the groups count alike whatever their sizes.
        scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5

        def adjustments(flat: np.ndarray) -> np.ndarray:
            return doubts * (self.summing.T @ (scales * flat.reshape(own.shape)))

        def product(flat: np.ndarray) -> np.ndarray:
            found = scales * (self.sums(adjustments(flat)) + own * scales * flat.reshape(own.shape))
            return found.ravel() + 1e-9 * flat  # which keeps it solvable where nothing is in doubt

        operator = LinearOperator((own.size, own.size), product, dtype=float)
        return adjustments(cg(operator, (scales * gaps).ravel(), rtol=1e-10, maxiter=300)[0]).reshape(shape)
