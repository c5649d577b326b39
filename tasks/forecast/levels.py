"""The levels of intervals, as those of quantiles."""

import numpy as np

from vi2d.errors import UserError


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise UserError(f"An interval's level lies between 0 and 1, such as 0.9, but is {level}.")


def with_bounds(level: float | None) -> list[float]:
    """The quantiles of the forecast and, if there is a level, of the two ends of its interval."""
    if level is None:
        return [0.5]
    require_level(level)
    return [0.5, (1 - level) / 2, (1 + level) / 2]


def required(quantiles: np.ndarray) -> np.ndarray:
    if np.isnan(quantiles).any():
        raise UserError(
            "Too few validation errors for intervals at this level. Ask for a lower level (0.999 at most), "
            "or train on more data."
        )
    return quantiles
