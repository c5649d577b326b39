"""Decides how much of the network's correction to add to the ridge regression's forecast.

The best share is found by least squares in each half of the validation rows, and the smaller of the two is
taken. It is then multiplied by (k - 1)/(k + 2), where k is the length of the validation rows in horizons.
This is because a short validation set can favour a correction by chance. If the result does not clearly lower
the validation error, no correction is added.
"""

from torch import Tensor


def best_blend(
    ridge_errors: Tensor, errors: Tensor, n_horizons: float, least_gain: float
) -> tuple[float, Tensor]:
    """The share, from 0 to 1, and the errors that it leaves.

    ridge_errors, errors: (windows, horizon, targets) in time order, without and with the whole correction.
    n_horizons: the validation part's length, in horizons. least_gain: a share of the ridge's error.

    A correction is part signal and part noise, so a fraction of it often beats both none and all of it.
    Windows overlap, and a few horizons of a wandering series favour any drift by chance. So the share has to
    hold in each half of the windows, and shrinks to nothing as they come down to one horizon.
    """
    correction = errors - ridge_errors
    halves = zip(ridge_errors.chunk(2), correction.chunk(2), strict=True)
    share = min(_least_squares_share(*half) for half in halves) * (n_horizons - 1) / (n_horizons + 2)
    blended = ridge_errors + share * correction
    if blended.square().sum() > (1 - least_gain) * ridge_errors.square().sum():
        return 0.0, ridge_errors
    return share, blended


def _least_squares_share(errors: Tensor, correction: Tensor) -> float:
    return (-(errors * correction).sum() / correction.square().sum().clamp_min(1e-30)).clamp(0, 1).item()
