"""Adapts the threshold to the recent scores, and decides when an event starts and ends.

All of this works on the logarithms of the scores. The threshold is the median of the last 500 remembered
scores plus a margin. The memory starts with the validation rows, and takes in only the first twenty rows of
each event. The usual margin is the larger of two estimates:

- The first extrapolates from the 90% quantile of the last `task.memory` scores to `task.false_alarm_rate`. It
  uses Student's prediction bound, which is wider while there are few scores.
- The second is 95% of the distance from the median training score to a high one. The share of training rows
  above that high score is a quarter of `task.false_alarm_rate`.

If alarms are frequent, the margin grows until the share of remembered scores above it is half of
`task.false_alarm_rate`. The aim is a half because an event flags about as many rows again before it ends. The
margin can at most double.

During an event, the margin drops to 70% of the usual one, so that one fault gives one event. After
`task.settle` rows, the threshold rises above the event's scores, which ends the event. No more scores are
remembered until they have come down again.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri, stdtrit

from vi2d.tasks.anomaly.scorer.compiled import compiled
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings

LEVEL_ROWS, MEMORY, MOST_MEMORY, ALARMS_IN_MEMORY = 500, 1500, 30_000, 45
REMEMBERED_ROWS, MOST_GROWTH = 20, 2.0  # too few rows for one event to raise the margin
HOLD = 0.3  # the share of the usual margin by which the threshold is lower during an event
TRAINING_MARGIN = 0.95  # the part of training's own margin below which the margin never falls
LEAST_MARGIN = 1e-3
BODY = 0.9  # a quantile that a few rows are enough to estimate
RECENT_RATE = 0.15
EARLY_ROWS = 10  # by which a channel may have gone astray before the event that it holds
LEVEL, MARGIN, AGE, RAISED, RECENT, PEAK, USUAL = range(7)
_RINGS = "alarm/levels", "alarm/excesses"
_SHARES = 1 - np.r_[0.5, np.geomspace(0.4, 1e-5, 40)]


@dataclass
class Calibration:
    """Logarithms of the scores of normal rows, from which an alarm can be set to any rate.

    quantiles: of all training rows, at `_SHARES`. validation: of the latest rows that were not trained on.
    """

    quantiles: np.ndarray
    validation: np.ndarray

    @classmethod
    def of(cls, training: np.ndarray, validation: np.ndarray) -> "Calibration":
        return cls(np.quantile(training, _SHARES), validation[-MOST_MEMORY // 4 :].astype(np.float32))


class Alarm:
    def __init__(self, settings: AnomalySettings, calibration: Calibration) -> None:
        rate, self.validation = settings.false_alarm_rate, calibration.validation
        needed = ALARMS_IN_MEMORY / max(rate, ALARMS_IN_MEMORY / MOST_MEMORY)
        self.memory, self.follows = settings.memory or max(MEMORY, round(needed)), settings.memory != 0
        high = np.interp(1 - rate / 4, _SHARES, calibration.quantiles)
        least = max(TRAINING_MARGIN * float(high - calibration.quantiles[0]), LEAST_MARGIN)
        self._given = rate / 2, least, settings.settling_rows, _reach(rate, settings.smoothing)

    @property
    def first(self) -> float:
        """The logarithm of the threshold that a series starts with."""
        logs = np.full(1, -np.inf)
        return float(self._move_on(logs, np.zeros(1, np.bool_), np.zeros(1, np.int64), State())[0])

    def thresholds(
        self, logs: np.ndarray, observed: np.ndarray, waited: np.ndarray, state: State
    ) -> np.ndarray:
        """In logarithms, one per row, from the rows before it. Empty rows teach it nothing."""
        return (
            self._move_on(logs, observed, waited, state) if self.follows else np.full(len(logs), self.first)
        )

    def _move_on(
        self, logs: np.ndarray, observed: np.ndarray, waited: np.ndarray, state: State
    ) -> np.ndarray:
        if "alarm/limits" not in state:
            sizes, known = (min(LEVEL_ROWS, self.memory), self.memory), self.validation
            for name, size, values in zip(_RINGS, sizes, (known, known - np.median(known)), strict=True):
                values = values[-size:]
                state.array(name, (2, size), np.float32)[:, : len(values)] = values, np.sort(values)
            state["alarm/counts"] = np.minimum(sizes, len(known))
        kept = *map(state.get, _RINGS), state["alarm/counts"], state.array("alarm/limits", (7,))
        thresholds = np.empty(len(logs))
        compiled(_follow, _remember, _quantile)(thresholds, logs, observed, waited, *self._given, *kept)
        return thresholds


@cache
def _reach(rate: float, smoothing: float) -> np.ndarray:
    """By the rows remembered: how many times as far out as `BODY` the margin lies if the tail is normal.

    This is Student's prediction bound, which allows for few rows. Smoothed ones count as fewer still.
    """
    independent = np.maximum(4, np.arange(MEMORY + 1) / (1 + 3 * smoothing))
    bound = stdtrit(independent - 1, 1 - max(rate, 1e-6)) * np.sqrt(1 + 1 / independent)
    return np.asarray(bound / ndtri(BODY))


def _follow(
    thresholds: np.ndarray, logs: np.ndarray, observed: np.ndarray, waited: np.ndarray, rate: float,
    least: float, settle: int, reach: np.ndarray, levels: np.ndarray, excesses: np.ndarray,
    counts: np.ndarray, limits: np.ndarray,
) -> None:  # fmt: skip
    """Fill in each row's threshold, which follows the recent scores.

    levels, excesses: the latest logarithms, and how far each exceeded the level. counts: of each, ever.
    """
    memory = excesses.shape[1]
    for row in range(len(logs)):
        if not limits[AGE]:
            count = min(counts[1], memory)
            usual = max(least, reach[min(count, len(reach) - 1)] * _quantile(excesses, count, BODY))
            seen = _quantile(excesses, count, max(1 - rate * memory / count, 0.5))
            limits[LEVEL] = _quantile(levels, min(counts[0], levels.shape[1]), 0.5)
            limits[MARGIN], limits[USUAL] = min(max(seen, usual), MOST_GROWTH * usual), usual
        level, margin = limits[LEVEL], limits[MARGIN]
        thresholds[row] = level + limits[RAISED] + ((1 - HOLD) * limits[USUAL] if limits[AGE] else margin)
        if limits[AGE] and 0 < waited[row] <= limits[AGE] + EARLY_ROWS:
            thresholds[row] = min(thresholds[row], logs[row] - LEAST_MARGIN)
        age = limits[AGE] + 1 if logs[row] > thresholds[row] else 0
        if observed[row]:
            limits[RECENT] += RECENT_RATE * (logs[row] - level - limits[RECENT])
            limits[RAISED] = max(min(limits[RAISED], 3 * limits[RECENT]), 0)
            if age <= REMEMBERED_ROWS and not limits[RAISED]:
                _remember(levels, counts[0], logs[row])
                _remember(excesses, counts[1], min(logs[row] - level, MOST_GROWTH * margin))
                counts[0], counts[1] = counts[0] + 1, counts[1] + 1
        limits[PEAK] = max(limits[PEAK], logs[row] - level) if 2 * age > settle else 0  # of its second half
        if age == settle:
            age, limits[RAISED] = 0, limits[PEAK]
        limits[AGE] = age


def _remember(ring: np.ndarray, count: int, number: float) -> None:
    """Add a value to a ring buffer that is also kept sorted.

    ring: (2, size), the values as they arrived, and sorted. The new one replaces the oldest.
    """
    values, size = ring[1], ring.shape[1]
    slot, last = count % size, min(count, size - 1)
    place, beyond, value = last if count < size else 0, last, np.float32(number)
    while place < beyond:  # np.searchsorted is slow to compile
        middle = (place + beyond) // 2
        if values[middle] < ring[0, slot]:
            place = middle + 1
        else:
            beyond = middle
    while place > 0 and values[place - 1] > value:
        values[place] = values[place - 1]
        place -= 1
    while place < last and values[place + 1] < value:
        values[place] = values[place + 1]
        place += 1
    values[place] = ring[0, slot] = value


def _quantile(ring: np.ndarray, count: int, share: float) -> float:
    return ring[1, min(math.floor(share * count), count - 1)]
