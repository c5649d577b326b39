"""Averages over neighbouring rows: centred in hindsight, and over earlier rows alone when live.

The evidence is smoothed by a Gaussian of `task.smoothing` rows, or live by a running mean of three times that
span. This decides the flags. For ranking, a score is then raised to its surroundings: an average over
`task.context` rows, scaled to be usually level with the 90% quantile of the training scores.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from vi2d.runs.old_formats.detector_2.past import Past
from vi2d.tasks.anomaly.settings import AnomalySettings

LIVE_SPAN = 3  # the span of a running mean, per row of a Gaussian's deviation
LIVE_CONTEXT_SPAN = 1.8
CONTEXT = 27  # times the smoothing, for a lone sensor


def context_of(settings: AnomalySettings, n_sensors: int) -> float:
    """Fewer sensors give less evidence in a row, so it takes more rows to gather as much."""
    if settings.context is not None:
        return settings.context
    return 0 if settings.plain else min(CONTEXT * settings.smoothing / math.sqrt(n_sensors), 10_000)


def smooth(values: np.ndarray, rows: float, past: Past | None = None) -> np.ndarray:
    """Along the first axis. Without `past`, a centred Gaussian with a deviation of `rows`."""
    if not rows:
        return values
    if past is None:
        return gaussian_filter1d(values, rows, axis=0, mode="nearest")
    return past.means("smoothed", values, LIVE_SPAN * rows)[1:]


def surroundings(evidence: np.ndarray, rows: float, past: Past | None = None) -> np.ndarray:
    """(rows,): a wider average, or 0 where there is to be none."""
    if not rows:
        return np.zeros_like(evidence)
    if past is None:
        return gaussian_filter1d(evidence, rows, mode="reflect")
    return past.means("surroundings", evidence, LIVE_CONTEXT_SPAN * rows)[1:]
