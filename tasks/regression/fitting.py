"""Fits a regressor's ridge regression, and prepares its network for training.

The ridge regression can use three kinds of feature. The first is a case's values, stretched to a common
length. The second is summary statistics of each channel, with the case's duration. The third is the outputs
of the random filters that the classifier uses too. Leave-one-out cross-validation chooses one kind, or the
summaries together with one of the others.

The network's output starts at zero, and it learns to correct the ridge's leave-one-out errors. The validation
cases decide which training step's weights are kept, and what share of the correction is added. The more
uncertain that share is, the more it is reduced.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data import Cases
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.classification.cases import FlatCases, even_times, fit_scale, usual_length
from vi2d.tasks.classification.filters import FilterRidge
from vi2d.tasks.classification.fitting import budget
from vi2d.tasks.config import Config
from vi2d.tasks.regression.data import targets_of
from vi2d.tasks.regression.model import CaseRegressor, Learned
from vi2d.tasks.regression.ridge import features, fit_start
from vi2d.tasks.ridge import Ridge
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

FEWEST_CASES = 3
MOST_FILTERED = 10_000  # cases; the features of more would take a gigabyte
MARGIN = 1.0  # wider than a classifier's, since a number can be extrapolated


def start_regressor(config: Config, cases: Cases, processes: Processes) -> Start[CaseRegressor]:
    settings, targets = config.task, targets_of(cases)
    if len(targets) < FEWEST_CASES:
        raise UserError(f"Regression needs {FEWEST_CASES} training cases or more, but has {len(targets)}.")
    if config.train.patience and not settings.validation:
        raise UserError("train.patience needs validation cases: add task.validation=0.2.")
    mean, deviation, ranges, notes = fit_scale(cases.values, cases.columns, MARGIN)
    flat = FlatCases(cases.values, np.array(mean), np.array(deviation), ranges)
    length = settings.length or usual_length(cases.values)

    weights, intercept, residuals, filters = [], float(targets.mean()), targets - targets.mean(), None
    if settings.linear_path:
        ridge, filters = _linear_path(flat, length, targets, bool(settings.filters))
        # The network learns the errors that the ridge makes on cases it has not seen.
        weights, intercept = ridge.weight[:, 0].tolist(), ridge.bias.item()
        residuals = targets - ridge.held_out[:, 0].numpy()
    unit = float(np.sqrt(np.mean(residuals**2)))
    linear = weights, intercept, unit, filters is not None
    model = CaseRegressor(config, Learned(cases.columns, mean, deviation, length, *linear, ranges))
    model.filters, model.notes = filters, notes
    wanted, relative = residuals / (unit or 1), unit / (targets.std() or 1)
    held = _validation_cases(targets, settings.validation, config.seed)
    kept = np.setdiff1d(np.arange(len(targets)), held)

    def loss(samples: np.ndarray) -> Tensor:
        corrections, aux_loss = model(flat, kept[samples])
        return (
            corrections - torch.from_numpy(wanted[kept[samples]]).to(corrections)
        ).square().mean() + aux_loss

    def validate() -> float:
        """As a share of the targets' variance."""
        corrections = model.corrections(flat, held, processes)
        share = 1 if config.is_bare else _share(corrections, wanted[held])
        return float(np.mean((share * corrections - wanted[held]) ** 2) * relative**2)

    def calibrate() -> None:
        if len(held) and not config.is_bare:
            model.share.fill_(_share(model.corrections(flat, held, processes), wanted[held]))

    batch_size, steps = budget(len(kept), model)
    return Start(
        model, Objective(len(kept), loss, validate if len(held) else None, batch_size, steps), calibrate
    )


def _linear_path(
    flat: FlatCases, length: int, targets: np.ndarray, with_filters: bool
) -> tuple[Ridge, FilterRidge | None]:
    """The ridge, and the filters if it chose them. Their features have its last weights."""
    filters, filtered = None, np.empty((len(flat), 0))
    if with_filters and len(flat) <= MOST_FILTERED:
        filters = FilterRidge(flat.n_channels, length, 0)
        filtered = filters.training_features(
            lambda some, _: flat.read(some, even_times(length)), len(flat)
        ).numpy()
    ridge = fit_start(*features(flat, length), filtered, targets)
    n_others = len(ridge.weight) - filtered.shape[1]
    if ridge.weight[n_others:].any():
        return ridge, filters
    return replace(ridge, weight=ridge.weight[:n_others]), None


def _validation_cases(targets: np.ndarray, share: float, seed: int) -> np.ndarray:
    """One from each stretch of the sorted targets, so that they cover the range."""
    if not share:
        return np.empty(0, int)
    count, random = np.clip(round(share * len(targets)), 1, len(targets) - 1), np.random.default_rng(seed)
    return np.array([random.choice(alike) for alike in np.array_split(targets.argsort(kind="stable"), count)])


def _share(corrections: np.ndarray, wanted: np.ndarray) -> float:
    """The least-squares share, shrunk by its uncertainty: a few cases can favour a correction by chance."""
    size = float(corrections @ corrections)
    if not (share := float(corrections @ wanted) / size if size else 0.0) > 0:
        return 0.0
    variance = np.sum((corrections * (wanted - share * corrections)) ** 2) / size**2
    return float(np.clip(share - variance / share, 0, 1)) * (len(wanted) > 2)
