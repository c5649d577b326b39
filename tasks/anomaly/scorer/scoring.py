"""From scaled rows to their scores, thresholds and blame, in hindsight and live."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vi2d.tasks.anomaly.scorer.alarm import Alarm, Calibration
from vi2d.tasks.anomaly.scorer.compiled import compiled
from vi2d.tasks.anomaly.scorer.departures import JUST_MISSING, POSITION, Departures, RowContext
from vi2d.tasks.anomaly.scorer.evidence import N_DISTANCES, NETWORK, OFFSET, PATTERN, ScoreModel
from vi2d.tasks.anomaly.scorer.level import Level
from vi2d.tasks.anomaly.scorer.patterns import Patterns, describe
from vi2d.tasks.anomaly.scorer.readings import Readings, Scored
from vi2d.tasks.anomaly.scorer.seasons import SeasonalProfile, without_seasons
from vi2d.tasks.anomaly.scorer.smoothing import context_of, smooth, surroundings
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.scorer.taught import without_taught
from vi2d.tasks.anomaly.settings import AnomalySettings

CELLS_AT_ONCE = 2**16  # more would leave the cache
MOST_CARRIED = 300.0  # medians
LEEWAY = 3  # deviations

# From held departures, (rows, channels), to what the network expected of each, and its expected error.
Predict = Callable[[np.ndarray, State], tuple[np.ndarray, np.ndarray]]


@dataclass
class ScoringMode:
    """For scoring in hindsight or live. In logarithms, lift raises the surroundings and gain all scores.

    With the gain, both ways start at the same threshold.
    """

    calibration: Calibration
    lift: np.ndarray
    gain: np.ndarray


@dataclass
class FittedScorer:
    """All that a scorer learns. state: at the end of the training rows. taught: as `examples_of` gives it."""

    seasons: list[SeasonalProfile]
    level: Level
    departures: Departures
    patterns: Patterns
    evidence: ScoreModel
    hindsight: ScoringMode
    live: ScoringMode
    state: dict[str, np.ndarray]
    taught: np.ndarray


class RowDistances(NamedTuple):
    """The distances of some rows, before they are smoothed and compared with a threshold.

    table: as `ScoreModel.pooled` gives it. rest: the rows without seasons. Others are as in `RowContext`.
    """

    table: np.ndarray
    status: np.ndarray
    unseen: np.ndarray
    breaks: np.ndarray
    waits: np.ndarray
    rest: np.ndarray
    levels: np.ndarray
    units: np.ndarray


class Scorer:
    """Turns scaled rows into scores, thresholds and blame. sensors: the channels that are no commands."""

    def __init__(
        self, settings: AnomalySettings, sensors: list[int], fitted: FittedScorer, predict: Predict | None
    ) -> None:
        self.settings, self.sensors, self.fitted = settings, np.array(sensors, np.int64), fitted
        self.predict = predict if fitted.evidence.weights[NETWORK, 0] else None
        self.alarms = Alarm(settings, fitted.hindsight.calibration), Alarm(settings, fitted.live.calibration)

    @property
    def threshold(self) -> float:
        """The one that scoring starts from."""
        return math.exp(self.alarms[0].first)

    def start(self) -> State:
        return State.copied(self.fitted.state)

    def hindsight(self, readings: Readings) -> Scored:
        state = self.start()
        measured = self.measure(readings, state, hindsight=True)
        scored = self._scored(measured, None, state)
        scored.expected = readings.scaled - measured.rest + measured.levels.sum(0)
        scored.leeway = LEEWAY * self.fitted.evidence.deviations * measured.units
        return scored

    def live(self, readings: Readings, state: State) -> Scored:
        """Moves `state` on."""
        return self._scored(self.measure(readings, state), state, state)

    def measure(self, readings: Readings, state: State, hindsight: bool = False) -> RowDistances:
        fitted, settings, missed = self.fitted, self.settings, readings.missed
        rest, units = without_seasons(fitted.seasons, readings, state, hindsight)
        judged = without_taught(rest, fitted.taught) if len(fitted.taught) else rest
        departures, levels, waits = fitted.level.follow(judged, units, missed, settings, state)
        pieces, size = [], max(CELLS_AT_ONCE // rest.shape[1], 256)
        for rows in (slice(start, start + size) for start in range(0, len(rest), size)):
            past = fitted.departures.past(departures[rows], missed[rows], settings, state)
            features = describe(past, self.sensors, settings.window, state)
            numbers = None if readings.numbers is None else readings.numbers[rows]
            distances = distances_of(
                past,
                levels[:, rows],
                features,
                numbers,
                fitted.departures,
                fitted.patterns,
                self.sensors,
                settings,
            )
            if self.predict is not None:
                distances[NETWORK] = network_distances(past, *self.predict(past.held, state))
            pieces.append(
                (fitted.evidence.pooled(distances, past, state), past.status, past.unseen, past.breaks)
            )
        table, status, unseen, breaks = (
            pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
        )
        return RowDistances(table, status, unseen, breaks, waits, rest, levels, units)

    def _scored(self, measured: RowDistances, live: State | None, state: State) -> Scored:
        way = self.fitted.hindsight if live is None else self.fitted.live
        own, wide, blame = averaged(
            measured.table, measured.breaks, self.fitted.evidence, self.settings, len(self.sensors), live
        )
        observed = measured.status.min(1) < JUST_MISSING
        thresholds = self.alarms[live is not None].thresholds(
            own, observed, measured.waits[:, 0].copy(), state
        )
        scores = np.empty(len(own))
        compiled(_finish)(scores, thresholds, blame, own, wide, float(way.lift), float(way.gain))
        return Scored(scores, thresholds, blame, measured.waits[:, 1] > 0, measured.unseen)


def distances_of(
    past: RowContext, levels: np.ndarray, features: np.ndarray, numbers: np.ndarray | None,
    departures: Departures,
    patterns: Patterns, sensors: np.ndarray, settings: AnomalySettings,
) -> np.ndarray:  # fmt: skip
    """(6, rows, channels), with zeros for the network's."""
    distances = np.zeros((N_DISTANCES, *past.held.shape), np.float32)
    departures.distances(past, levels, distances[: POSITION + 1])
    patterns.distances(features, past, sensors, numbers, settings.window, distances[PATTERN])
    return distances


def network_distances(past: RowContext, expected: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return np.where(past.status, np.nan, np.square((past.held + past.excess - expected) / scales))


def averaged(
    table: np.ndarray,
    breaks: np.ndarray,
    evidence: ScoreModel,
    settings: AnomalySettings,
    n_sensors: int,
    live: State | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The logarithms of each row's evidence and of its surroundings, and the (rows, channels) parts."""
    smoothed = smooth(table, settings.smoothing, live, np.where(breaks, 1.0, MOST_CARRIED))
    own, ranked = (np.log(smoothed[:, :N_DISTANCES] + OFFSET) @ evidence.weights).T / 2
    if context := context_of(settings, n_sensors):
        wide = np.log(surroundings(np.exp(ranked), context, live))
    else:
        wide = np.full(len(own), -np.inf)
    return own, wide, smoothed[:, N_DISTANCES:].copy()


def _finish(
    scores: np.ndarray, thresholds: np.ndarray, blame: np.ndarray, own: np.ndarray, wide: np.ndarray,
    lift: float, gain: float,
) -> None:  # fmt: skip
    """Out of logarithms. Surroundings raise a row's rank but no alarm: the threshold rises with them."""
    for row in range(len(scores)):
        score, total = max(own[row], wide[row] + lift), 0.0
        threshold = thresholds[row] if own[row] > thresholds[row] else max(thresholds[row], score)
        scores[row] = math.exp(score + gain)
        thresholds[row] = scores[row] if threshold == score else math.exp(threshold + gain)
        for channel in range(blame.shape[1]):
            total += blame[row, channel]
        for channel in range(blame.shape[1]):
            blame[row, channel] *= scores[row] / total
