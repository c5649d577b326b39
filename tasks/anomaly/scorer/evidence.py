"""One number per row for how unexplained, new and unfamiliar it is, split among the channels.

It is a weighted geometric mean: 0.4 of the surprise, and 0.2 each of the residual, the level and the change.
`task.residual_weight` is the sum of the first three. The pattern takes up to 0.6 from them all: its weight
falls with the drift in the validation rows, is divided by the number of sensors, and is dropped below 0.1.
Blame goes to the channels by their parts in the distances that rose.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vi2d.tasks.anomaly.scorer.departures import (
    CHANGE,
    LEVEL,
    RESIDUAL,
    Departures,
    Expectations,
    reversion_of,
)
from vi2d.tasks.anomaly.scorer.gaps import Rows
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.scorer.patterns import Patterns, describe
from vi2d.tasks.anomaly.scorer.smoothing import smooth
from vi2d.tasks.anomaly.settings import AnomalySettings

FLOOR = 1e-3  # keeps one distance that sees nothing from silencing the others
RESIDUAL_WEIGHT = 0.8
# Two values of steadiness and a lone sensor's pattern weight at them. Even mild drift makes patterns err.
PATTERN_RAMP, LEAST_PATTERN_WEIGHT = ((0.65, 0.95), (0.0, 0.6)), 0.1
NEGLIGIBLE = 0.05  # a residual with less energy than this is no sign of drift, however constant
STAND_IN = 0.99  # alone, the change is less sure: this quantile of it counts as the others' median
LEAST_RISE = 0.05  # so that an ordinary row has its blame too
RELATED = 0.5  # the correlation from which a gap in one channel misleads what is expected of another
PATTERN = 4  # its place, after the departures


@dataclass
class Frame:
    """What is settled before training. sensors: the channels that are no commands.

    bounds: (2, channels), the lowest and highest scaled training values.
    """

    settings: AnomalySettings
    sensors: list[int]
    bounds: np.ndarray

    def rows(self, scaled: np.ndarray, past: Past) -> Rows:
        return Rows.of(scaled, past, self.bounds, self.settings.window)


@dataclass
class Evidence:
    """The weighted geometric mean of five distances: the four departures, and the pattern.

    weights, usual: (5,), each distance's weight and median. patterns: none where their weight is 0.
    stand_in: the change that counts as usual after a gap.
    related: (channels, channels), 1 where two move together.
    """

    reversion: np.ndarray
    departures: Departures
    patterns: Patterns
    weights: np.ndarray
    usual: np.ndarray
    stand_in: np.ndarray
    related: np.ndarray

    @classmethod
    def fit(
        cls, rows: Rows, rebuilt: np.ndarray, trusted: np.ndarray, n_train: int, frame: Frame
    ) -> "Evidence":
        """trusted: (rows,). The rows after `n_train` validate."""
        settings, usable = frame.settings, settled(rows, trusted[:n_train])
        reversion = reversion_of(rows, usable, settings.drift)
        expected = Expectations.of(rows, rebuilt, settings.drift, reversion, Past())
        departures = Departures.fit(rows, expected, usable)
        whitened = (expected.residual * (~rows.missing & trusted[:, None])) @ departures.whitenings[RESIDUAL]
        weights = _weights(settings, _steadiness(whitened, n_train, settings.drift), len(frame.sensors))
        patterns = Patterns(np.zeros(0, np.float32), usable[:0])
        if weights[PATTERN]:
            described = describe(rows, expected.residual, frame.sensors, settings.window, Past())
            patterns = Patterns.fit(described, usable, settings.window)
        unmeasured = np.ones(5, np.float32), np.ones((), np.float32)
        evidence = cls(
            reversion, departures, patterns, weights, *unmeasured, _related(expected.change[usable])
        )
        distances = evidence._distances(rows, rebuilt, frame, Past(), hindsight=False, in_training=True)
        totals = [parts[usable].mean(1) for parts in distances]
        evidence.usual[: len(totals)] = [pd.Series(total).median() for total in totals]
        np.nan_to_num(evidence.usual, copy=False)
        evidence.stand_in[...] = (
            np.quantile(smooth(np.sqrt(totals[CHANGE]), settings.smoothing), STAND_IN) ** 2 + FLOOR
        )
        return evidence

    def of(
        self,
        rows: Rows,
        rebuilt: np.ndarray,
        frame: Frame,
        past: Past,
        hindsight: bool,
        in_training: bool = False,
    ) -> np.ndarray:
        """(rows, channels), which add up to each row's evidence. in_training: for the rows of `fit`."""
        distances = self._distances(rows, rebuilt, frame, past, hindsight, in_training)
        if rows.unsettled.any():
            self._stand_in(rows, distances)
        if self.weights[PATTERN]:
            np.nan_to_num(distances[PATTERN], copy=False, nan=self.usual[PATTERN])
        parts = np.stack(distances) + np.float32(FLOOR)
        weights, usual = self.weights[: len(parts), None], self.usual[: len(parts), None] + np.float32(FLOOR)
        means = parts.sum(2) / np.float32(parts.shape[2])
        evidence = np.exp((weights * np.log(means)).sum(0) / 2)
        # A distance blames its channels as far as it has raised the evidence.
        rises = weights * np.maximum(np.log(means / usual), np.float32(LEAST_RISE))
        factors = rises / means * (evidence / rises.sum(0) / np.float32(parts.shape[2]))
        return np.asarray(np.einsum("drc,dr->rc", parts, factors))

    def _stand_in(self, rows: Rows, distances: list[np.ndarray]) -> None:
        """After a gap the change takes the place of the distances that need a long past."""
        misled, change = rows.unsettled | (rows.stale @ self.related > 0), distances[CHANGE] / self.stand_in
        # Never less than usual, or the threshold would sink and the first ordinary rows raise an alarm.
        change += (1 - change.mean(1, keepdims=True)).clip(0)
        for place, parts in enumerate(distances):
            np.copyto(parts, self.usual[place] * change, where=rows.missing if place == LEVEL else misled)

    def _distances(
        self, rows: Rows, rebuilt: np.ndarray, frame: Frame, past: Past, hindsight: bool, in_training: bool
    ) -> list[np.ndarray]:
        """Squared, and by channel. The pattern is left out where it has no weight."""
        settings, sensors = frame.settings, frame.sensors
        expected = Expectations.of(rows, rebuilt, settings.drift, self.reversion, past)
        distances = self.departures.distances(rows, expected, past)
        if self.weights[PATTERN]:
            described = describe(rows, expected.residual, sensors, settings.window, past)
            unfamiliar = np.zeros_like(rebuilt)
            unfamiliar[:, sensors] = self.patterns.distances(
                described, settings.window, hindsight, in_training
            )
            distances.append(unfamiliar * np.float32(rebuilt.shape[1] / len(sensors)))
        return distances


def settled(rows: Rows, trusted: np.ndarray) -> np.ndarray:
    """The numbers of the trusted rows that have a past, or of all trusted ones where those are too few."""
    count = len(trusted)
    with_past, observed = trusted & ~rows.unsettled[:count].all(1), trusted & rows.observed[:count]
    return np.flatnonzero(with_past if 4 * with_past.sum() > observed.sum() else observed)


def _related(changes: np.ndarray) -> np.ndarray:
    products = changes.T.astype(np.float64) @ changes
    sizes = np.sqrt(products.diagonal())
    return ((np.abs(products) > RELATED * np.outer(sizes, sizes)) | np.eye(len(sizes), dtype=bool)).astype(
        np.float32
    )


def _weights(settings: AnomalySettings, steadiness: float, n_sensors: int) -> np.ndarray:
    """Other sensors tell on one that misbehaves, so with more of them patterns are needed less."""
    pattern = settings.pattern_weight
    if pattern is None:
        pattern = float(np.interp(steadiness, *PATTERN_RAMP)) / n_sensors
        pattern *= pattern >= LEAST_PATTERN_WEIGHT
    residual = RESIDUAL_WEIGHT if settings.residual_weight is None else settings.residual_weight
    others = np.array([residual / 4, residual / 2, 1 - residual, residual / 4])
    return np.append(others * (1 - pattern), pattern).astype(np.float32)


def _steadiness(whitened: np.ndarray, n_train: int, drift: int) -> float:
    """One minus the share of the validation residuals' energy that lies in their running mean."""
    running = Past().means("residual", whitened, drift)[1:]
    slow, whole = (np.square(part[n_train:]).sum(1) for part in (running, whitened))
    return 1 - float(np.median((slow / (whole + NEGLIGIBLE))[whole > 0])) if whole.any() else 1.0
