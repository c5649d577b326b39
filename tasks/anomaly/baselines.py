"""Simple detectors, on the model's scale and with its smoothing."""

from collections.abc import Callable

import numpy as np

from vi2d.tasks.anomaly.fitting import fit_scorer, training_rows
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.scoring import smooth

PCA_VARIANCE = 0.9
VARIANCE_FLOOR = 1e-3

Baseline = Callable[[np.ndarray], np.ndarray]


def fit_baselines(model: Detector, training: np.ndarray, smooth_random: bool) -> dict[str, Baseline]:
    """training: scaled (rows, channels), validation included. A baseline maps rows to (rows,) scores."""
    known = np.nan_to_num(training[: training_rows(len(training))]).astype(np.float64)
    covariance = known.T @ known / len(known)
    variances, directions = np.linalg.eigh(covariance)
    # Smallest first. With one channel nothing is left over, so that channel itself is kept.
    n_minor = max(1, int(np.searchsorted(variances.cumsum(), (1 - PCA_VARIANCE) * variances.sum())))
    random, rows = np.random.default_rng(model.config.seed), model.config.task.smoothing
    scorer = fit_scorer(model, training, training)

    def energy(projection: np.ndarray) -> Baseline:
        return lambda scaled: smooth(np.square(np.nan_to_num(scaled) @ projection).sum(1), rows)

    return {
        "random": lambda scaled: smooth(random.random(len(scaled)), rows if smooth_random else 0),
        "zscore": energy(np.diag((covariance.diagonal() + VARIANCE_FLOOR) ** -0.5)),
        "pca": energy(directions[:, :n_minor]),
        "mahalanobis": energy(directions / np.sqrt(variances.clip(0) + VARIANCE_FLOOR)),
        # The same scorer with the training mean as the reconstruction.
        "no_network": lambda scaled: scorer.score(scaled, scaled)[0],
    }
