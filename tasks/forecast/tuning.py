"""Trains a forecaster on a user's rows, and blends the result with the starting weights.

A training sample is a stretch of one series, which is forecast from many origins in one pass.

The last rows are held out for validation. For a single series, that is about an eighth of its rows. For a
panel, it is usually two horizons or more from each of up to 1,000 series. No series gives more than a third
of its rows.

Training finds the weights that do best on those rows. A small validation set can favour them by chance, so
the model moves only (k − 1)/(k + 2) of the way from its starting weights to them. Here k is the number of
horizons held out per series, times the square root of the number of series and targets. If that share is at
least 0.7, a final stage of training also uses the validation rows.
"""

from dataclasses import replace

import numpy as np
import torch

from vi2d.tasks.base import Start
from vi2d.tasks.forecast import sizing
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.network import ForecastNetwork
from vi2d.tasks.forecast.reading import HOLIDAYS, Series, SeriesReader
from vi2d.tasks.forecast.samples import TrainingSamples
from vi2d.tasks.forecast.training_data import TrainingData
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

LATEST = 4  # the last stage trains on this many times the rows that validated
SURE_SHARE = 0.7  # from which on that stage follows
MOST_JUDGED = 20  # inputs


def start_tuning(model: Forecaster, data: TrainingData, processes: Processes) -> Start[Forecaster]:
    learned = model.learned
    held, samples = (
        sizing.held_rows(data.lengths, model.horizon, model.config.seed),
        TrainingSamples(model, data),
    )
    model.note_start()
    objective = samples.objective(data.ends - held, data.lengths - held)
    if not held.any() and model.config.is_bare:
        return Start(model, objective)
    if not held.any():
        model.notes.append("There are too few rows for a validation set, so the network is not trained.")
        return Start(model, replace(objective, loss=lambda some: 0 * objective.loss(some), steps=1))
    # Series that run side by side share their surprises, so each further one adds less evidence.
    n_horizons = held[held > 0].mean() / model.horizon * ((held > 0).sum() * model.network.n_targets) ** 0.5
    share = max(0.0, n_horizons - 1) / (n_horizons + 2)
    weights = torch.from_numpy(data.weights())

    def validate(series: list[Series] = data.series) -> float:
        return samples.validation_loss(series, held, weights, processes)

    def settle() -> None:
        _move_back(model, 1 - share)
        names = [one.name for one in learned.inputs][:MOST_JUDGED] + [HOLIDAYS] * model.has_holidays
        if names and (whole := validate()) > 0:
            sizes = [len(table) for table in data.tables]
            without = {
                name: SeriesReader(learned, model.config.task, [name]).series(data.tables, sizes)
                for name in names
            }
            gains = {name: validate(series) / whole - 1 for name, series in without.items()}
            model.learned = replace(model.learned, input_gains=gains)

    def catch_up() -> Objective | None:
        if share < SURE_SHARE or not _has_changed(model):
            return None
        return samples.objective(
            data.ends, np.minimum(data.lengths, np.where(held, LATEST * held, data.lengths))
        )

    if model.config.is_bare:
        return Start(model, replace(objective, validate=validate))
    return Start(model, replace(objective, validate=validate), settle, catch_up)


def _move_back(model: Forecaster, share: float) -> None:
    """That share of the way to where training started.

    Random weights are no place to go back to. So from scratch only the head's last layer moves, and a
    backbone that learned beside the pretrained one stays as it is.
    """
    network = model.network
    assert isinstance(network, ForecastNetwork)
    moved = set((network if model.learned.sizes else network.forecast_head.output).parameters())
    if network.own_backbone is not None:
        moved -= set(network.backbone.parameters())
    for weight, start in zip(model.parameters(), model.before_training.parameters(), strict=True):
        if weight in moved:
            weight.data.lerp_(start.to(weight), share)


def _has_changed(model: Forecaster) -> bool:
    pairs = zip(model.parameters(), model.before_training.parameters(), strict=True)
    return any(not now.cpu().equal(then.cpu()) for now, then in pairs)
