"""The threshold that follows the scores, and when an event starts and ends.

In logarithms, the threshold is a level plus a margin. The level is the median of the last 500 quiet rows. The
margin is the largest of:

- what `task.false_alarm_rate` of the last `task.memory` rows exceeded the level by;
- Student's prediction bound from those rows' 90% quantile, which is wider while they are few;
- nearly the margin of the training rows.

The memory starts with the validation rows. Only an event's first five rows enter it, so frequent false alarms
raise the threshold while one long fault does not. During an event the margin is a tenth lower.
"""

import math
from dataclasses import dataclass

import numpy as np

from vi2d.tasks.anomaly.scorer.compiled import compiled
from vi2d.tasks.anomaly.settings import AnomalySettings

LEVEL_ROWS = 500
# An event leaves only its first rows in the memory, and no more than a few margins high. So a run of false
# alarms raises the threshold, while one long or large fault does not hide the next.
REMEMBERED_ROWS, REMEMBERED_HEIGHT = 5, 1.5
HOLD = 0.1  # the share of the margin by which the threshold is lower during an event, so that it stays one
LOGS, EXCESSES = 0, 1
BODY = 0.9  # a quantile that a few rows are enough to estimate


@dataclass
class Alarm:
    """The memory has two rows: the scores' logarithms, and how far each exceeded the level.

    arrived: (2, memory), as rings. ordered: the same, sorted. counts: (2,), how many values each has taken.
    event: (settle,), the open event's logarithms. age: (1,), how many those are.
    limits: the level, the margin and the least margin. reach: Student's bound, by the rows remembered.
    """

    arrived: np.ndarray
    ordered: np.ndarray
    counts: np.ndarray
    event: np.ndarray
    age: np.ndarray
    limits: np.ndarray
    reach: np.ndarray

    @property
    def threshold(self) -> float:
        """For the next row, outside an event."""
        return math.exp(self.limits[0] + self.limits[1])

    def thresholds(self, scores: np.ndarray, observed: np.ndarray, settings: AnomalySettings) -> np.ndarray:
        """One per row, from the rows before it. This moves the alarm on. Empty rows teach it nothing."""
        if settings.memory == 0:
            return np.full(len(scores), self.threshold)
        return self._move_on(scores, observed, settings.false_alarm_rate)

    def _move_on(self, scores: np.ndarray, observed: np.ndarray, rate: float) -> np.ndarray:
        thresholds = np.empty(len(scores))
        follow = compiled(_follow, _remember, _quantile, _set_limits)
        follow(thresholds, scores, observed, rate, *vars(self).values())
        return thresholds


def _follow(
    thresholds: np.ndarray, scores: np.ndarray, observed: np.ndarray, rate: float,
    arrived: np.ndarray, ordered: np.ndarray, counts: np.ndarray, event: np.ndarray, age: np.ndarray,
    limits: np.ndarray, reach: np.ndarray,
) -> None:  # fmt: skip
    sizes = min(LEVEL_ROWS, arrived.shape[1]), arrived.shape[1]
    for row in range(len(scores)):
        level, margin, log_score = limits[0], limits[1], math.log(scores[row])
        thresholds[row] = math.exp(level + margin * (1 - HOLD * (age[0] > 0)))
        age[0] = age[0] + 1 if scores[row] > thresholds[row] else 0
        if observed[row] and age[0] <= REMEMBERED_ROWS:
            excess = min(log_score - level, REMEMBERED_HEIGHT * margin)
            _remember(arrived, ordered, counts, sizes, LOGS, log_score)
            _remember(arrived, ordered, counts, sizes, EXCESSES, excess)
        if age[0]:
            event[age[0] - 1] = log_score
        if age[0] == len(event):
            # The new normal rests on few rows, so that the old one soon returns if the change is undone.
            age[0] = counts[LOGS] = 0
            for place in range(len(event) - (len(event) // 4 or 1), len(event)):
                _remember(arrived, ordered, counts, sizes, LOGS, event[place])
        if not age[0]:
            _set_limits(limits, ordered, counts, sizes, reach, rate)
    if not age[0]:
        _set_limits(limits, ordered, counts, sizes, reach, rate)


def _remember(
    arrived: np.ndarray, ordered: np.ndarray, counts: np.ndarray, sizes: tuple[int, int],
    row: int, value: float,
) -> None:  # fmt: skip
    """The value that is forgotten gives up its place, which then slides to where the new one belongs."""
    values, slot, last = ordered[row], counts[row] % sizes[row], min(counts[row], sizes[row] - 1)
    place, beyond = last if counts[row] < sizes[row] else 0, last
    while place < beyond:  # np.searchsorted is slow to compile
        middle = (place + beyond) // 2
        if values[middle] < arrived[row, slot]:
            place = middle + 1
        else:
            beyond = middle
    while place > 0 and values[place - 1] > value:
        values[place] = values[place - 1]
        place -= 1
    while place < last and values[place + 1] < value:
        values[place] = values[place + 1]
        place += 1
    values[place] = arrived[row, slot] = value
    counts[row] += 1


def _quantile(values: np.ndarray, count: int, share: float) -> float:
    return values[min(math.floor(share * count), count - 1)]


def _set_limits(
    limits: np.ndarray, ordered: np.ndarray, counts: np.ndarray, sizes: tuple[int, int],
    reach: np.ndarray, rate: float,
) -> None:  # fmt: skip
    excesses, count = ordered[EXCESSES], min(counts[EXCESSES], sizes[EXCESSES])
    from_body = reach[count] * _quantile(excesses, count, BODY)
    limits[0] = _quantile(ordered[LOGS], min(counts[LOGS], sizes[LOGS]), 0.5)
    limits[1] = max(limits[2], _quantile(excesses, count, 1 - rate), from_body)
