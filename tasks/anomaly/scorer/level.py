"""Tracks each channel's level, which follows slow drift but holds still during a fault.

The level is a running mean over about twice `task.settle` rows. It stops moving while the channel is further
from it than was usual in training. If that lasts for about `task.settle` rows, the level jumps to the
channel's new value, and the change is said to have settled. If the channel later returns to its level in
training, that return settles in a sixth of the time.
"""

import math
from dataclasses import dataclass

import numpy as np

from vi2d.tasks.anomaly.scorer.compiled import NOTHING, compiled
from vi2d.tasks.anomaly.scorer.smoothing import running_mean
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings

RECENT_RATE = 0.2
REACH, LEAST_REACH = 1.25, 0.3
LATE_ROWS = 5  # the alarm may start a little after the wait does, and is to run its own course first
SETTLING_ROWS = 15  # in which the score comes down after the level has moved
LEVEL, RECENT, DESTINATION, WAITED, ABSENT, SETTLING = range(6)


@dataclass
class Level:
    """Each (channels,). reach: the furthest usual distance from the level, as a mean over a few rows.

    lowest, highest: the level's range in training.
    """

    reach: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def fit(
        cls, rows: np.ndarray, units: np.ndarray, missed: np.ndarray, settings: AnomalySettings
    ) -> "Level":
        """Fit the levels to the training rows. rows: without seasons, and NaN where they are not trusted."""
        endless = np.full(rows.shape[1], np.inf)
        departures, levels, _ = cls(endless, -endless, endless).follow(
            rows, units, missed, settings, first_state(rows)
        )
        recent = np.abs(
            running_mean(np.nan_to_num(departures - levels[0]), RECENT_RATE, np.zeros(rows.shape[1]))
        )
        reach = REACH * np.quantile(recent[:: 1 + len(recent) // 5000], 0.998, axis=0) + LEAST_REACH
        return cls(*(np.asarray(one, np.float64) for one in (reach, levels[0].min(0), levels[0].max(0))))

    def follow(
        self, rows: np.ndarray, units: np.ndarray, missed: np.ndarray, settings: AnomalySettings, state: State
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows' departures in their units and the levels, (rows, channels).

        The last is (rows, 2): how long the latest channel to go far astray has waited, and whether one has
        just settled.
        """
        departures, levels = np.empty(rows.shape, np.float32), np.empty((2, *rows.shape), np.float32)
        waits, bounds = np.zeros((len(rows), 2), np.int64), (self.reach, self.lowest, self.highest)
        settle, moves = settings.settling_rows, settings.memory != 0
        compiled(_follow)(
            departures, levels, waits, rows, units, missed, settle, moves, *bounds, state["level"]
        )
        return departures, levels, waits


def first_state(rows: np.ndarray) -> State:
    """The state before the first training row."""
    state, first = State(), rows[:50]
    state.array("level", (6, rows.shape[1]))[LEVEL] = np.nansum(first, 0) / (~np.isnan(first)).sum(0).clip(1)
    return state


def _follow(
    departures: np.ndarray, levels: np.ndarray, waits: np.ndarray, rows: np.ndarray, units: np.ndarray,
    missed: np.ndarray, settle: int, moves: bool, reach: np.ndarray, lowest: np.ndarray, highest: np.ndarray,
    state: np.ndarray,
) -> None:  # fmt: skip
    for row in range(len(rows)):
        state[SETTLING, 0] = max(state[SETTLING, 0] - 1, 0)
        for channel in range(rows.shape[1]):
            value, level, far = rows[row, channel], state[LEVEL, channel], reach[channel]
            low, high, waited = lowest[channel], highest[channel], state[WAITED, channel]
            state[ABSENT, channel] += missed[row] + math.isnan(value)
            if 2 * state[ABSENT, channel] > settle and not math.isnan(
                value
            ):  # it may have drifted anywhere that it was known to
                level, waited = min(max(value, min(level, low)), max(level, high)), 0
            levels[0, row, channel] = min(max(level, low), high)
            levels[1, row, channel] = level - levels[0, row, channel]
            departure = (value - level) / units[row, channel]
            departures[row, channel] = departure + levels[0, row, channel]
            if math.isnan(value):
                continue
            bounded = min(max(departure, -3 * far), 3 * far)
            recent = state[RECENT, channel] + RECENT_RATE * (bounded - state[RECENT, channel])
            waited = waited + 1 if abs(recent) > (far / 2 if waited else far) else 0
            if abs(recent) > 2 * far and not 0 < waits[row, 0] < waited:
                waits[row, 0] = waited
            if waited:
                rate = max(1 / waited, 8 / (settle + 8))
                goal = state[DESTINATION, channel] = (1 - rate) * state[DESTINATION, channel] + rate * value
                is_back = low - far / 2 < goal < high + far / 2 and not low - far < level < high + far
                if moves and waited >= (settle / 6 if is_back else settle + LATE_ROWS):
                    level, recent, waited, state[SETTLING, 0] = goal, 0, 0, SETTLING_ROWS
            else:
                level += bounded / (settle + 1)
            state[LEVEL, channel] = level if abs(level) > NOTHING else 0
            state[RECENT, channel] = recent if abs(recent) > NOTHING else 0
            state[WAITED, channel], state[ABSENT, channel] = waited, 0
        waits[row, 1] = state[SETTLING, 0] > 0
