"""One number per row for how unexplained, new and unfamiliar it is, split among the channels.

It is a weighted geometric mean of the surprise, the residual, the level, the change and the pattern.
Blame goes to the channels by their parts in the distances that rose.
"""

from dataclasses import dataclass

import numpy as np

from vi2d.runs.old_formats.detector_2.departures import (
    CHANGE,
    LEVEL,
    Departures,
    Expectations,
)
from vi2d.runs.old_formats.detector_2.gaps import Rows
from vi2d.runs.old_formats.detector_2.past import Past
from vi2d.runs.old_formats.detector_2.patterns import Patterns, describe
from vi2d.tasks.anomaly.settings import AnomalySettings

FLOOR = 1e-3  # keeps one distance that sees nothing from silencing the others
LEAST_RISE = 0.05  # so that an ordinary row has its blame too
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

    def of(self, rows: Rows, rebuilt: np.ndarray, frame: Frame, past: Past, hindsight: bool) -> np.ndarray:
        """(rows, channels), which add up to each row's evidence."""
        distances = self._distances(rows, rebuilt, frame, past, hindsight)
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
        self, rows: Rows, rebuilt: np.ndarray, frame: Frame, past: Past, hindsight: bool
    ) -> list[np.ndarray]:
        """Squared, and by channel. The pattern is left out where it has no weight."""
        settings, sensors = frame.settings, frame.sensors
        expected = Expectations.of(rows, rebuilt, settings.drift, self.reversion, past)
        distances = self.departures.distances(rows, expected, past)
        if self.weights[PATTERN]:
            described = describe(rows, expected.residual, sensors, settings.window, past)
            unfamiliar = np.zeros_like(rebuilt)
            unfamiliar[:, sensors] = self.patterns.distances(described, settings.window, hindsight)
            distances.append(unfamiliar * np.float32(rebuilt.shape[1] / len(sensors)))
        return distances
