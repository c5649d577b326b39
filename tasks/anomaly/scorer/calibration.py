"""Fitting a scorer to the training rows, once there is a reconstruction."""

from dataclasses import dataclass

import numpy as np

from vi2d.data.windows import spread
from vi2d.tasks.anomaly.scorer.alarm import Alarm
from vi2d.tasks.anomaly.scorer.distrust import outstanding_rows, repaired, undisturbed
from vi2d.tasks.anomaly.scorer.evidence import Evidence, Frame, settled
from vi2d.tasks.anomaly.scorer.gaps import ENDLESS, with_gaps
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.scorer.reconstruction import Rebuild, reconstruct
from vi2d.tasks.anomaly.scorer.scoring import Calibration, Fitted, Scorer, averaged
from vi2d.tasks.anomaly.scorer.smoothing import lift_of

MOST_CELLS, LEAST_ROWS, STRETCHES = 5_000_000, 20_000, 10
ROUNDS = 2
LEAST_VALIDATION = 0.05  # where gaps and faults leave less of it, the threshold starts from all rows


@dataclass
class Training:
    """scaled: (rows, channels), NaN where missing. The rows after `n_train` validate.

    missed: (rows,), how many never came before each. distrusted: (rows,), those to learn nothing from.
    """

    scaled: np.ndarray
    missed: np.ndarray
    distrusted: np.ndarray
    n_train: int


def fit_scorer(frame: Frame, rebuild: Rebuild, training: Training) -> tuple[Scorer, np.ndarray]:
    """The scorer, and the distrusted rows with those added that it finds itself."""
    chosen = _sample(*training.scaled.shape)
    missed = np.where(np.diff(chosen, prepend=-1) > 1, ENDLESS, training.missed[chosen])
    mended = repaired(training.scaled, training.distrusted)[chosen]
    spaced, places = with_gaps(mended, missed, frame.settings.window)
    n_train, past = int(places[np.searchsorted(chosen, training.n_train)]), Past()
    rows = frame.rows(spaced, past)
    rebuilt = reconstruct(rows.held, past, rebuild, frame.settings)

    def fit(distrusted: np.ndarray) -> tuple[Evidence, np.ndarray, np.ndarray]:
        """The evidence, its parts in hindsight, and which of the chosen rows are normal."""
        trusted = np.zeros(len(spaced), bool)
        trusted[places] = ~distrusted[chosen]
        evidence = Evidence.fit(rows, rebuilt, trusted, n_train, frame)
        parts = evidence.of(rows, rebuilt, frame, Past(), hindsight=True, in_training=True)[places]
        return evidence, parts, np.isin(places, settled(rows, trusted))

    distrusted = training.distrusted.copy()
    evidence, parts, normal = fit(distrusted)
    for _ in range(ROUNDS):  # faults that are left out no longer hide smaller ones
        found = outstanding_rows(averaged(parts, frame, None)[1], normal, frame.settings, distrusted.mean())
        if not found.any():
            break
        distrusted[chosen[found]] = True
        evidence, parts, normal = fit(distrusted)

    normal = undisturbed(normal, distrusted[chosen], frame.settings.window)
    validates = normal & (places >= n_train)
    if validates.sum() <= LEAST_VALIDATION * normal.sum():
        validates = normal
    live_parts = evidence.of(rows, rebuilt, frame, past, hindsight=False, in_training=True)[places]
    ways = []
    for way_parts, way_past in [(parts, None), (live_parts, past)]:
        _, own, wide = averaged(way_parts, frame, way_past)
        alarm = Alarm.fit(frame.settings, own[normal], own[validates])
        ways.append(Calibration(np.array(lift_of(own[normal], wide[normal])), np.array(1.0), alarm))
    hindsight, live = ways
    live.gain *= hindsight.alarm.threshold / live.alarm.threshold
    return Scorer(frame, rebuild, Fitted(evidence, hindsight, live, dict(past))), distrusted


def _sample(n_rows: int, n_channels: int) -> np.ndarray:
    """All row numbers, or in a large table those of evenly spread stretches, the last at its end."""
    length = max(MOST_CELLS // n_channels, LEAST_ROWS) // STRETCHES
    if n_rows <= length * STRETCHES:
        return np.arange(n_rows)
    return np.unique(spread(n_rows - length + 1, STRETCHES)[:, None] + np.arange(length))
