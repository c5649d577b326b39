"""The levels of intervals, as those of quantiles."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from vi2d.errors import UserError

MEAN = -1.0  # among the levels, it asks for the mean


def point_of(settings: object) -> float:
    """The level that `task.point` names."""
    return MEAN if getattr(settings, "point", None) == "mean" else 0.5


def normal_scores(levels: Sequence[float]) -> np.ndarray:
    """How many deviations from its mean a normal distribution's quantiles lie."""
    return np.array([0 if level == MEAN else NormalDist().inv_cdf(level) for level in levels])


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise UserError(f"An interval's level lies between 0 and 1, such as 0.9, but is {level}.")


def with_bounds(level: float | None, point: float = 0.5) -> list[float]:
    """The quantiles of the forecast and, if there is a level, of the two ends of its interval."""
    if level is None:
        return [point]
    require_level(level)
    return [point, (1 - level) / 2, (1 + level) / 2]


def required(quantiles: np.ndarray) -> np.ndarray:
    if np.isnan(quantiles).any():
        raise UserError(
            "The validation set was too small for intervals at this level. Ask for a lower level (0.999 at "
            "most), or train on more data."
        )
    return quantiles
