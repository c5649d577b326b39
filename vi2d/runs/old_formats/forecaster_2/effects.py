"""What known inputs do to a target, by a linear model: taken out before forecasting, and put back after.

Levels and seasons are the smoothers' to follow, so the weights come from how a target and its inputs depart
together from their own recent level.

An effect adds to the target or multiplies it, and a number's line may bend at its terciles. In a panel the
weights are shared, and a series moves away from them as far as its own rows show.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vi2d.runs.old_formats.forecaster_2.learned import Effects

LOG_OFFSET = 0.02  # of a series' size, so that a zero has a logarithm
LEVEL_GAIN = 0.1
SEASONAL = 0.1  # the most that the season may leave of such a flag, and the weight of that evidence
PRIOR_ROWS = (100, 15)  # the rows that the common weights may be worth to one series


@dataclass
class Sample:
    """One series. values: (rows,), which count from the row `first` on.

    terms: (at least as many rows, terms), NaN where missing. clock: one per row of the terms.
    """

    values: np.ndarray
    terms: np.ndarray
    clock: np.ndarray
    first: int = 0

    @property
    def size(self) -> float:
        sizes = np.abs(self.values[self.first :])
        return float(np.nansum(sizes) / max(1, np.isfinite(sizes).sum()))


class Evidence(NamedTuple):
    """The normal equations of a series' departures, their sum of squares, and their count."""

    gram: np.ndarray
    moments: np.ndarray
    squares: float
    n_rows: int


def fit_effects(
    samples: list[list[Sample]], in_logs: bool, seasons: list[int], horizon: int, is_panel: bool
) -> list[Effects]:
    """samples: per target, its series. A panel gets several answers, which trust its series differently."""
    weights, gram_per_row = [], np.zeros(1)
    for own in samples:
        found = [_evidence(sample, in_logs, sample.size, seasons, horizon) for sample in own]
        # Each series counts in its own noise. Departures overlap, so many rows make one piece of evidence.
        found = [one for one in found if one.squares > 0] or found[:1]
        precisions = [one.n_rows / (one.squares or 1) for one in found]
        gram, moments = (
            sum(p * one[part] for p, one in zip(precisions, found, strict=True)) for part in (0, 1)
        )
        count, identity = max(1, sum(one.n_rows for one in found)), np.eye(len(found[0].moments))
        unexplained = (
            1
            - moments
            @ np.linalg.solve(gram + np.mean(precisions) * identity + 1e-9 * identity, moments)
            / count
        )
        penalty = np.mean(precisions) * max(unexplained, 0.01) * min(horizon, 4) + 1e-9
        weights.append(np.linalg.solve(gram + penalty * identity, moments).tolist())
        gram_per_row = gram_per_row + sum(one.gram.diagonal() for one in found) / count / len(samples)
    common = Effects(weights, in_logs, None if is_panel or in_logs else [own[0].size for own in samples])
    priors = [(rows * (gram_per_row + 1e-3)).tolist() for rows in PRIOR_ROWS if is_panel]
    return [common, *(replace(common, prior=prior) for prior in priors)]


def gain_and_offset(
    effects: Effects, target: int, sample: Sample, seasons: list[int], horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Per row of the terms: a value is the gain times the value at the usual inputs, plus the offset."""
    weights = np.array(effects.weights[target])
    size = sample.size if effects.units is None else effects.units[target]
    if effects.prior is not None:
        own = _evidence(sample, effects.in_logs, size, seasons, horizon)
        weights = weights + np.linalg.solve(
            own.gram + np.diag(effects.prior), own.moments - own.gram @ weights
        )
    effect = _centred(sample) @ weights
    if not effects.in_logs:
        return np.ones(len(effect)), effect * size
    gain = np.exp(effect.clip(-5, 5))
    return gain, LOG_OFFSET * size * (gain - 1)


def _centred(sample: Sample) -> np.ndarray:
    """A missing input counts as its usual value."""
    past = sample.terms[sample.first : len(sample.values)]
    return np.nan_to_num(sample.terms - np.nansum(past, axis=0) / np.isfinite(past).sum(0).clip(1))


def _evidence(sample: Sample, in_logs: bool, size: float, seasons: list[int], horizon: int) -> Evidence:
    # Slow to import, and most forecasts have no known inputs.
    from scipy.signal import lfilter
    from scipy.sparse import csr_array

    part = slice(sample.first, len(sample.values))
    target = sample.values[part] / (size or 1)
    n_rows, seen = len(target), ~np.isnan(target)
    target = np.log(target.clip(0) + LOG_OFFSET) if in_logs else target
    rows = np.where(seen[:, None], np.c_[target, _centred(sample)[part]], 0)
    season = max([1, *(one for one in seasons if 4 * one <= seen.sum())])
    phases = sample.clock[part] % season
    by_phase = csr_array((seen * 1.0, (phases, np.arange(n_rows))), shape=(season, n_rows))
    profile, whole = by_phase @ rows / by_phase.sum(1).clip(1)[:, None], rows.copy()
    rows -= seen[:, None] * profile[phases]
    smoothed = lfilter([1.0], [1.0, LEVEL_GAIN - 1], np.c_[seen, rows], axis=0)
    lead = min((horizon + 1) // 2, max(1, n_rows // 10))
    usable = seen[lead:] & (smoothed[:-lead, 0] > 1e-3)
    before = smoothed[:-lead][usable]
    departures = rows[lead:][usable] - before[:, 1:] / before[:, :1]
    products = departures.T @ departures
    squares = float(products[0, 0])
    # A flag that only follows the season, such as "closed" on Sundays, shows its effect in the season alone.
    is_flag = ((whole == whole.max(0)) | (whole == whole.min(0)) | (whole == 0)).all(0)
    counts = np.r_[True, (is_flag & (np.square(rows).sum(0) < SEASONAL * np.square(whole).sum(0)))[1:]]
    profile = (profile - profile.mean(0)) * counts
    products += SEASONAL * profile.T @ (profile * by_phase.sum(1)[:, None])
    return Evidence(products[1:, 1:], products[1:, 0], squares, len(departures))
