"""Simple detectors on the model's scale and with its smoothing, and its own scorer without the network."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from vi2d.data.containers import Table
from vi2d.tasks.anomaly.fitting import fixed_threshold, training_of, training_rows
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.scorer.calibration import fit_scorer
from vi2d.tasks.anomaly.scorer.distrust import repaired
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.scorer.reconstruction import by_mean, by_ridge
from vi2d.tasks.anomaly.scorer.scoring import Scored, Scorer, among_surroundings
from vi2d.tasks.anomaly.scorer.smoothing import context_of, lift_of, smooth, surroundings

PCA_VARIANCE = 0.9
VARIANCE_FLOOR = 1e-3

Baseline = Callable[[Table], Scored]
Distance = Callable[[np.ndarray], np.ndarray]


def baselines_of(model: Detector, train: Table, smooth_random: bool) -> Iterator[tuple[str, Baseline]]:
    """train: validation included. Each baseline scores a table in hindsight."""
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
    known = np.nan_to_num(model.scaled(train.values[: training_rows(len(train))])).astype(np.float64)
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
    """The model's scorer, fitted anew to the training mean and to a linear reconstruction."""
    training = training_of(model, train)
    rows = model.frame.rows(repaired(training.scaled, training.distrusted)[: training.n_train], Past()).held
    for name, fit in {"no_network": by_mean, "linear": by_ridge}.items():
        yield name, fit_scorer(model.frame, fit(rows, model.settings), training)[0]


def _length(projection: np.ndarray) -> Distance:
    return lambda scaled: np.linalg.norm(np.nan_to_num(scaled) @ projection, axis=1)


def _in_hindsight(model: Detector, scorer: Scorer) -> Baseline:
    return lambda table: scorer.hindsight(model.scaled(table.values), model.missed(table.times, len(table)))


def _fixed(model: Detector, train: Table, distance: Distance, smoothed: bool = True) -> Baseline:
    """With the validation scores' quantile as its threshold."""
    settings = model.settings if smoothed else replace(model.settings, smoothing=0, context=None)

    def averaged(table: Table) -> tuple[np.ndarray, np.ndarray]:
        evidence, context = (
            distance(model.scaled(table.values)),
            context_of(settings, len(model.learned.sensors)),
        )
        return smooth(evidence, settings.smoothing), surroundings(evidence, context)

    usual, wide = averaged(train)
    lift, threshold = lift_of(usual, wide), fixed_threshold(usual, train.values, settings.false_alarm_rate)

    def score(table: Table) -> Scored:
        own, wide = averaged(table)
        scores, thresholds = among_surroundings(own, lift * wide, np.full(len(own), threshold))
        return Scored(scores, thresholds, scores[:, None])

    return score
