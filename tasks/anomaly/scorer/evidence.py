"""Combines a row's distances into one number, the evidence, and finds each channel's share of it.

Each distance is summed over the channels, divided by its median in training, and smoothed. The evidence is a
weighted geometric mean of the results. The default weights are set in three steps:

- The level distance and the surprise start with 0.4 each, and the change with 0.2. `task.residual_weight` is
  the sum of the first two.
- The pattern distance then takes a share of the total. That share is a half for one sensor. It falls to a
  tenth with more sensors, because a faulty sensor then also shows by disagreeing with the others.
- Finally the network takes a share, which depends on how well it predicted the validation rows.

The position is used only in the wider average that raises the scores near an event.
"""

import math
from dataclasses import dataclass

import numpy as np

from vi2d.tasks.anomaly.scorer.compiled import compiled
from vi2d.tasks.anomaly.scorer.departures import JUST_MISSING, RIDGE, RowContext
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings

PATTERN, NETWORK = 4, 5  # their places, after the departures
N_DISTANCES = 6
RESIDUAL_WEIGHT = 0.8
FLOOR = 2e-3  # per channel, for distances that were nothing in training
OFFSET = 1.0  # in medians; it keeps a distance that sees nothing from silencing the others
EXCESS = 12.0


def weights_of(settings: AnomalySettings, n_sensors: int, network: float) -> np.ndarray:
    """(6, 2): for a row's own evidence, and for its surroundings. Each adds up to 1."""
    residual = RESIDUAL_WEIGHT if settings.residual_weight is None else settings.residual_weight
    pattern = settings.pattern_weight
    pattern = max(1 / (1 + n_sensors), 0.1) if pattern is None else pattern
    own = np.append(np.array([residual / 2, 1 - residual, residual / 2, 0]) * (1 - pattern), pattern)
    wide = own * [1, 1, 1, 0, 2] + [0, 0, 0, 0.25, 0]
    return np.stack([np.append(one / one.sum() * (1 - network), network) for one in (own, wide)], 1)


@dataclass
class ScoreModel:
    """Combines a row's six distances into one score, and splits it among the channels.

    weights: as `weights_of` gives them. medians: (6,), of each distance in training.
    typical: (6, channels), each channel's usual part of them. deviations: (channels,), of the departures.
    """

    weights: np.ndarray
    medians: np.ndarray
    typical: np.ndarray
    deviations: np.ndarray

    @classmethod
    def fit(cls, distances: np.ndarray, departures: np.ndarray, weights: np.ndarray) -> "ScoreModel":
        """Learn each distance's usual size.

        distances: (6, rows, channels), of trusted rows. departures: (rows, channels), of the same.
        """
        is_known = ~np.isnan(distances)
        sizes = np.square(np.sqrt(np.where(is_known, distances, 0)).sum(1) / is_known.sum(1).clip(1)) + 1e-9
        totals = np.where(is_known, distances, sizes[:, None]).sum(2)
        typical = sizes * (totals.mean(1).clip(None, 2 * np.median(totals, 1)) / sizes.sum(1))[:, None]
        medians = np.median(totals, 1) + FLOOR * (sizes > 1e-9).sum(1).clip(1)
        return cls(
            weights, medians, typical / medians[:, None], np.sqrt(np.square(departures).mean(0) + 1e-4)
        )

    def pooled(self, distances: np.ndarray, past: RowContext, state: State) -> np.ndarray:
        """(rows, 6 + channels): each distance in medians, and then each channel's weighted part."""
        table = np.zeros((distances.shape[1], N_DISTANCES + distances.shape[2]))
        last = state.array("distances", self.typical.shape)
        compiled(_pool)(table, distances, past.excess, past.status, *vars(self).values(), last)
        return table


def _pool(
    table: np.ndarray, distances: np.ndarray, excess: np.ndarray, status: np.ndarray, weights: np.ndarray,
    medians: np.ndarray, typical: np.ndarray, deviations: np.ndarray, last: np.ndarray,
) -> None:  # fmt: skip
    """A cell keeps its parts over a short gap, which would otherwise cut an event in two."""
    count = distances.shape[2]
    for row in range(len(table)):
        for channel in range(count):
            beyond = EXCESS * excess[row, channel] ** 2 / (deviations[channel] ** 2 + RIDGE) / count
            for view in range(N_DISTANCES):
                if status[row, channel] != JUST_MISSING:
                    part = distances[view, row, channel] / medians[view]
                    if math.isnan(part):
                        part = typical[view, channel] + beyond
                    elif view == PATTERN:
                        part += beyond
                    last[view, channel] = part
                table[row, view] += last[view, channel]
                table[row, N_DISTANCES + channel] += weights[view, 0] * last[view, channel]
