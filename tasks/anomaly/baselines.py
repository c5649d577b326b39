"""Simple detectors on the model's scale and with its smoothing, and its own scorer without the network."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import Table
from vi2d.data.windows import spread, windows_of
from vi2d.tasks.anomaly.fitting import validation_scores, with_scorer
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.prediction import RowPredictor
from vi2d.tasks.anomaly.scorer.calibration import training_rows
from vi2d.tasks.anomaly.scorer.plain import fixed_threshold
from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.anomaly.scorer.scoring import Scorer
from vi2d.tasks.anomaly.scorer.smoothing import context_of, smooth, surroundings

PCA_VARIANCE = 0.9
VARIANCE_FLOOR = 1e-3
LINEAR_WINDOWS, LINEAR_RIDGE = 4000, 0.01

Baseline = Callable[[Table], Scored]
Distance = Callable[[np.ndarray], np.ndarray]


def baselines_of(model: Detector, train: Table, smooth_random: bool) -> Iterator[tuple[str, Baseline]]:
    """The simple detectors that a model is compared with, by name.

    train: validation included. Each baseline scores a table in hindsight.
    """
    random = np.random.default_rng(model.config.seed)
    yield "random", _fixed(model, train, lambda scaled: random.random(len(scaled)), smooth_random)
    for name, distance in distances_of(model, train).items():
        yield name, _fixed(model, train, distance)
    if model.settings.plain:
        yield "no_network", _fixed(model, train, _length(np.eye(len(train.columns))))
        return
    for name, scorer in scorers_of(model, train):
        yield name, _in_hindsight(model, scorer)


def distances_of(model: Detector, train: Table) -> dict[str, Distance]:
    """Each maps scaled (rows, channels) to (rows,)."""
    known = np.nan_to_num(model.readings(train.values[: training_rows(len(train))], None).scaled).astype(
        np.float64
    )
    covariance = known.T @ known / len(known)
    variances, directions = np.linalg.eigh(covariance)
    # Smallest first. With one channel nothing is left over, so that channel itself is kept.
    n_minor = max(1, int(np.searchsorted(variances.cumsum(), (1 - PCA_VARIANCE) * variances.sum())))
    return {
        "zscore": _length(np.diag((covariance.diagonal() + VARIANCE_FLOOR) ** -0.5)),
        "pca": _length(directions[:, :n_minor]),
        "mahalanobis": _length(directions / np.sqrt(variances.clip(0) + VARIANCE_FLOOR)),
    }


def scorers_of(model: Detector, train: Table) -> Iterator[tuple[str, Scorer]]:
    """The model's scorer, fitted anew with no network, and with a ridge regression in the network's place."""
    _, fitting, _ = with_scorer(model.config, train)
    ridge = _Ridge(model, fitting.latest.past.held[: fitting.n_train])
    for name, predict in {"no_network": None, "linear": ridge}.items():
        yield (
            name,
            Scorer(model.settings, model.learned.sensors, fitting.fitted(predict, ridge.leads), predict),
        )


class _Ridge(RowPredictor):
    """Each channel's masked steps as a linear function of its visible ones. rows: those that train."""

    def __init__(self, model: Detector, rows: np.ndarray) -> None:
        super().__init__(model.network, model.config, model.learned.sensors, None)
        self.is_causal, visible = False, self.window - self.leads
        windows = windows_of(np.pad(rows, ((max(0, self.window - len(rows)), 0), (0, 0))), self.window)
        chosen, maps = spread(len(windows), LINEAR_WINDOWS), []
        for channel in range(rows.shape[1]):
            known, wanted = np.split(windows[chosen, :, channel].astype(np.float64), [visible], axis=1)
            penalty = LINEAR_RIDGE * len(known) * np.eye(visible)
            maps.append(np.linalg.solve(known.T @ known + penalty, known.T @ wanted))
        self.weights = torch.tensor(np.array(maps, np.float32), device=self.device)

    def masked(self, visible: Tensor) -> tuple[Tensor, Tensor]:
        return (visible.permute(2, 0, 1) @ self.weights).permute(1, 2, 0), torch.zeros(())


def _length(projection: np.ndarray) -> Distance:
    return lambda scaled: np.linalg.norm(np.nan_to_num(scaled) @ projection, axis=1)


def _in_hindsight(model: Detector, scorer: Scorer) -> Baseline:
    return lambda table: scorer.hindsight(model.readings(table.values, table.times))


def _fixed(model: Detector, train: Table, distance: Distance, smoothed: bool = True) -> Baseline:
    """With the validation scores' quantile as its threshold."""
    settings = model.settings if smoothed else replace(model.settings, smoothing=0, context=None)
    context = context_of(settings, len(model.learned.sensors))

    def averaged(table: Table) -> tuple[np.ndarray, np.ndarray]:
        evidence = distance(model.readings(table.values, table.times).scaled)
        return smooth(evidence, settings.smoothing, None), surroundings(
            evidence, context, None
        ) if context else 0 * evidence

    usual, wide = averaged(train)
    lift = np.quantile(usual, 0.9) / np.median(wide) if np.median(wide) > 0 else 0
    threshold = fixed_threshold(validation_scores(usual, train.values), settings.false_alarm_rate)

    def score(table: Table) -> Scored:
        own, wide = averaged(table)
        scores = np.maximum(own, lift * wide)  # as for the model, surroundings raise no alarm
        return Scored(scores, np.where(own > threshold, threshold, scores.clip(threshold)), scores[:, None])

    return score
