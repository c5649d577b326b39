"""Ridge regression on whole cases, with its penalty chosen by leaving one case out."""

from dataclasses import dataclass

import numpy as np

from vi2d.data.scaling import mean_and_deviation
from vi2d.tasks.classification.cases import FlatCases, even_times

_MOST_VALUES = 2048  # per case; longer cases are averaged down, since the solve is cubic
_PENALTIES = np.logspace(-8, 3, 23)  # times the mean squared singular value
_BATCH = 256


@dataclass
class Ridge:
    """held_out: each training case's prediction by a fit on the others. error: their mean squared error."""

    weights: np.ndarray
    intercept: float
    held_out: np.ndarray
    error: float


def features(flat: FlatCases, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Each (cases, features): the stretched values; and each channel's summaries, with the duration."""
    values, summaries = [], []
    for cases in np.array_split(np.arange(len(flat)), -(-len(flat) // _BATCH)):
        series = flat.read(cases, even_times(length)).double().numpy()
        stretches = np.array_split(series, min(length, max(1, _MOST_VALUES // series.shape[2])), axis=1)
        values.append(np.concatenate([stretch.mean(1) for stretch in stretches], axis=1))
        changes = np.diff(series, axis=1, prepend=series[:, :1])
        parts = (
            series.mean(1),
            series.std(1),
            series.min(1),
            series.max(1),
            abs(changes).mean(1),
            changes.std(1),
        )
        summaries.append(np.concatenate([*parts, np.log(flat.lengths[cases].numpy())[:, None]], axis=1))
    return np.concatenate(values), np.concatenate(summaries)


def fit_ridge(inputs: np.ndarray, targets: np.ndarray) -> Ridge:
    """inputs: (cases, features)."""
    centre, mean = inputs.mean(0), targets.mean()
    left, singular, right = np.linalg.svd(inputs - centre, full_matrices=False)
    penalties = _PENALTIES * max(np.mean(singular**2), 1e-12)
    kept = singular[:, None] ** 2 / (singular[:, None] ** 2 + penalties)
    projected = left.T @ (targets - mean)
    leverage = left**2 @ kept + 1 / len(targets)
    residuals = ((targets - mean)[:, None] - left @ (kept * projected[:, None])) / (1 - leverage).clip(1e-12)
    errors = np.mean(residuals**2, axis=0)
    best = int(errors.argmin())
    weights = right.T @ (projected * singular / (singular**2 + penalties[best]))
    return Ridge(weights, float(mean - centre @ weights), targets - residuals[:, best], float(errors[best]))


def fit_start(values: np.ndarray, summaries: np.ndarray, targets: np.ndarray) -> Ridge:
    """On the values, the summaries or both, whichever predicts left-out cases best. Its weights span both."""
    inputs = np.concatenate([values, summaries], axis=1)
    is_value = np.arange(inputs.shape[1]) < values.shape[1]
    # Both parts get the same total variance. Float32's rounding is no variation worth scaling up.
    balance = np.sqrt(max(values.var(0).sum(), 1e-8) / summaries.shape[1])
    scale = np.append(np.ones(values.shape[1]), balance / mean_and_deviation(summaries)[1].clip(1e-4))
    fits = []
    for used in (is_value, ~is_value, np.ones_like(is_value)):
        fits.append(fit := fit_ridge(inputs[:, used] * scale[used], targets))
        weights = np.zeros(len(used))
        weights[used] = fit.weights * scale[used]
        fit.weights = weights
    return min(fits, key=lambda fit: fit.error)
