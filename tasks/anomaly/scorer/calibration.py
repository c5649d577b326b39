"""Fitting a scorer to the training rows: first without a network, and then with one."""

from dataclasses import dataclass

import numpy as np

from vi2d.data.windows import spread
from vi2d.tasks.anomaly.scorer.alarm import Alarm, Calibration
from vi2d.tasks.anomaly.scorer.departures import FRESH, JUST_MISSING, Departures, RowContext
from vi2d.tasks.anomaly.scorer.distrust import suspect_rows, wild_cells
from vi2d.tasks.anomaly.scorer.evidence import NETWORK, ScoreModel, weights_of
from vi2d.tasks.anomaly.scorer.level import Level, first_state
from vi2d.tasks.anomaly.scorer.patterns import Patterns, describe
from vi2d.tasks.anomaly.scorer.readings import Readings
from vi2d.tasks.anomaly.scorer.scoring import (
    FittedScorer,
    Predict,
    ScoringMode,
    averaged,
    distances_of,
    network_distances,
)
from vi2d.tasks.anomaly.scorer.seasons import fit_seasons, without_seasons
from vi2d.tasks.anomaly.scorer.smoothing import running_mean
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings

MOST_CELLS, LEAST_ROWS, STRETCHES = 2_000_000, 20_000, 10
ROUNDS = 2
LEAST_VALIDATION = 0.05  # where gaps and faults leave less of it, the threshold starts from all rows
SAMPLED_ROWS = 4000  # for medians, and for the network's skill
LEAST_SKILL, SKILL_SLOPE, MOST_WEIGHT = 0.2, 1.5, 0.6
# Surroundings usually lie this many times as far above the median as the 90% quantile, and this much more.
HINDSIGHT_LIFT, LIVE_LIFT = (1.5, 0.1), (0.75, 0.0)
NETWORK_LIFT = 4  # times its weight. Where rows can be predicted, a fault shows as many small errors.


def training_rows(n_rows: int) -> int:
    """The last fifth validates."""
    return n_rows * 4 // 5


@dataclass
class _Pass:
    """The training rows as a scorer sees them. normal: (rows,), those that set thresholds."""

    level: Level
    departures: Departures
    patterns: Patterns
    past: RowContext
    levels: np.ndarray
    distances: np.ndarray
    normal: np.ndarray
    state: State


class ScorerFitter:
    """Fits the parts of a scorer to the training rows.

    readings: all training rows. wild: (rows, channels), the cells that lie far out of range.
    least_widths: as `wild_cells` takes them, in the model's units. step: in microseconds, or 0 without dates.
    distrusted: (rows,), those that are left out as faults. departures: (rows, channels), from the seasons.
    """

    def __init__(
        self, settings: AnomalySettings, sensors: list[int], readings: Readings, wild: np.ndarray,
        least_widths: np.ndarray, step: float,
    ) -> None:  # fmt: skip
        self.settings, self.sensors, n_rows = settings, sensors, len(readings.scaled)
        self.numbers = chosen = _sample(*readings.scaled.shape)
        self.missed = np.diff((readings.missed + 1).cumsum()[chosen], prepend=0) - 1
        readings = readings.at(chosen)._replace(missed=self.missed)
        self.n_train = int(np.searchsorted(chosen, training_rows(n_rows)))
        self.seasons = fit_seasons(
            readings, np.where(wild[chosen], np.float32(np.nan), readings.scaled), step, sensors
        )
        self.season_state = State(
            {f"season {place}/counter": np.array([-1.0, 0, 0]) for place in range(len(self.seasons))}
        )
        self.rest, self.units = without_seasons(self.seasons, readings, self.season_state, False)
        # What a season explains is not wild.
        self.distrusted = wild_cells(self.rest / self.units, least_widths, settings).any(1) & wild[
            chosen
        ].any(1)
        self.latest = self._pass()
        for _ in range(ROUNDS):  # faults that are left out no longer hide smaller ones
            evidence = self._evidence(0.0)
            table = evidence.pooled(self.latest.distances, self.latest.past, State())
            logs = averaged(table, self.latest.past.breaks, evidence, settings, len(sensors), None)[0]
            if not (found := suspect_rows(logs, self.latest.normal, settings, self.distrusted.mean())).any():
                break
            self.distrusted |= found
            self.latest = self._pass()

    def fitted(self, predict: Predict | None = None, leads: int = 1) -> FittedScorer:
        """The finished scorer, which uses the network's predictions if there are any.

        leads: the rows that `predict` predicts at a time.
        """
        settings, latest, weight = self.settings, self.latest, 0.0
        state, past = State.copied(self.season_state | latest.state), latest.past
        latest.distances[NETWORK] = 0
        if predict is not None:
            weight = (
                self._earned(predict, leads) if settings.network_weight is None else settings.network_weight
            )
        if predict is not None and weight:
            latest.distances[NETWORK] = network_distances(past, *predict(past.held, state))
        evidence, normal = self._evidence(weight), latest.normal
        table, validates = evidence.pooled(latest.distances, past, state), normal.copy()
        validates[: self.n_train] = False
        validates = validates if validates.sum() > LEAST_VALIDATION * normal.sum() else normal

        def way(live: State | None, times: float, more: float) -> ScoringMode:
            own, wide, _ = averaged(table, past.breaks, evidence, settings, len(self.sensors), live)
            median, high = np.quantile(own[normal], [0.5, 0.9])
            usual = median + (times + NETWORK_LIFT * weight) * (high - median) + more
            lift = usual - np.median(wide[normal].clip(-1e3))
            return ScoringMode(Calibration.of(own[normal], own[validates]), np.array(lift), np.array(0.0))

        hindsight, live = way(None, *HINDSIGHT_LIFT), way(state, *LIVE_LIFT)
        live.gain += Alarm(settings, hindsight.calibration).first - Alarm(settings, live.calibration).first
        # The thresholds are from rows that the regression had not seen. Now it may learn from those too.
        departures = latest.departures.fitted(past, latest.levels, np.flatnonzero(normal))
        taught = np.zeros((0, 2, self.rest.shape[1]), np.float32)
        return FittedScorer(
            self.seasons,
            latest.level,
            departures,
            latest.patterns,
            evidence,
            hindsight,
            live,
            dict(state),
            taught,
        )

    def _pass(self) -> _Pass:
        settings, missed, sensors = self.settings, self.missed, np.array(self.sensors, np.int64)
        rest = np.where(self.distrusted[:, None], np.float32(np.nan), self.rest)
        level, state = Level.fit(rest, self.units, missed, settings), first_state(rest)
        values, levels, _ = level.follow(rest, self.units, missed, settings, state)
        departures = Departures.unfitted(values)
        past = departures.past(values, missed, settings, state)
        observed, normal = past.status.min(1) < JUST_MISSING, past.status.min(1) == FRESH
        normal[: min(settings.window // 2, len(normal) // 10)] = False  # their past is still filling up
        normal = normal if 4 * normal.sum() > observed.sum() else observed
        rows = np.flatnonzero(normal)
        departures = departures.fitted(
            past, levels, rows[: max(np.searchsorted(rows, self.n_train), len(rows) // 2, 1)]
        )
        features = describe(past, sensors, settings.window, state)
        patterns = Patterns.fit(features, rows, self.numbers)
        distances = distances_of(
            past, levels, features, self.numbers, departures, patterns, sensors, settings
        )
        return _Pass(level, departures, patterns, past, levels, distances, normal, state)

    def _evidence(self, network: float) -> ScoreModel:
        rows = np.flatnonzero(self.latest.normal)
        rows, weights = (
            rows[spread(len(rows), SAMPLED_ROWS)],
            weights_of(self.settings, len(self.sensors), network),
        )
        return ScoreModel.fit(
            self.latest.distances[:, rows], (self.latest.past.held - self.latest.levels[0])[rows], weights
        )

    def _earned(self, predict: Predict, leads: int) -> float:
        """The network's weight, by how much closer it comes to the validation rows than a running mean."""
        past, first = self.latest.past, max(self.n_train, len(self.rest) - SAMPLED_ROWS)
        start = max(0, first - self.settings.window)
        held, counts = past.held[start:], (past.status[start:] == FRESH)[:, self.sensors]
        counts[: first - start] = False

        def errors(expected: np.ndarray) -> np.ndarray:
            return (np.abs(held - expected)[:, self.sensors] * counts).sum(0) / counts.sum(0).clip(1)

        origins = (np.arange(len(held)) // leads * leads - 1).clip(0)
        simple = [
            errors(running_mean(held, rate, np.zeros(held.shape[1]))[origins]) for rate in (1.0, 0.06, 0.0)
        ]
        skill = 1 - (errors(predict(held, State())[0]).mean() + 0.02) / (np.min(simple, 0).mean() + 0.02)
        # Several sensors tell on one another, which the network's errors do not show.
        return float(np.clip((skill - LEAST_SKILL) * SKILL_SLOPE, 0, MOST_WEIGHT) / len(self.sensors) ** 0.5)


def _sample(n_rows: int, n_channels: int) -> np.ndarray:
    """All row numbers, or in a large table those of evenly spread stretches, the last at its end."""
    length = max(MOST_CELLS // n_channels, LEAST_ROWS) // STRETCHES
    if n_rows <= length * STRETCHES:
        return np.arange(n_rows)
    return np.unique(spread(n_rows - length + 1, STRETCHES)[:, None] + np.arange(length))
