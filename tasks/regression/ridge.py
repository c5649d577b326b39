"""The regressor's linear path: the features of a case, and the choice among them."""

from dataclasses import replace

import numpy as np
import torch

from vi2d.data.scaling import mean_and_deviation
from vi2d.tasks.classification.cases import FlatCases, even_times
from vi2d.tasks.classification.filters import LEAST_DEVIATION
from vi2d.tasks.ridge import Ridge, fit_ridge

_MOST_VALUES = 2048  # per case; longer cases are averaged down, since the solve is cubic
_PENALTIES = np.logspace(-8, 3, 23).tolist()
_BATCH = 256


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


def best_ridge(inputs: np.ndarray, targets: np.ndarray) -> Ridge:
    """inputs: (cases, features). targets: (cases,)."""
    return fit_ridge(torch.tensor(inputs), torch.tensor(targets)[:, None], _PENALTIES)


def fit_start(values: np.ndarray, summaries: np.ndarray, filtered: np.ndarray, targets: np.ndarray) -> Ridge:
    """On the kinds of feature that predict left-out cases best. Its weights span all three, in this order.

    filtered: the filters' features, of which there may be none.
    """
    parts = values, summaries, filtered
    inputs, kinds = np.concatenate(parts, axis=1), np.repeat(range(3), [part.shape[1] for part in parts])
    # Each kind gets the same total variance. Float32's rounding is no variation worth scaling up.
    units = (
        np.ones(values.shape[1]),
        mean_and_deviation(summaries)[1].clip(1e-4),
        filtered.std(0) + LEAST_DEVIATION,
    )
    totals = np.array([max(values.var(0).sum(), 1e-8), summaries.shape[1], filtered.shape[1]])
    scale, fits = 1 / np.concatenate(units) / np.sqrt(totals[kinds]), []
    for choice in [(0,), (1,), (0, 1)] + [(2,), (1, 2)] * bool(filtered.size):
        used = np.isin(kinds, choice)
        fit, weight = best_ridge(inputs[:, used] * scale[used], targets), np.zeros((len(used), 1))
        weight[used] = fit.weight.numpy() * scale[used, None]
        # So many features can win by chance, so the filters have to win by a standard error.
        doubt = 1 + (2 in choice) * (2 / len(targets)) ** 0.5
        fits.append(replace(fit, weight=torch.from_numpy(weight), error=doubt * fit.error))
    return min(fits, key=lambda fit: fit.error)
