"""Four ways in which a row departs from what was to be expected, as squared Mahalanobis distances.

- Residual: from the reconstruction.
- Surprise: from the reconstruction once a linear map has brought it up to date with the latest rows.
- Change: from the running mean of the `task.drift` rows before.
- Level: from the training mean.

Drift raises the residual and the level, so their units widen while a channel stays restless, over about 200
rows.
"""

from dataclasses import dataclass

import numpy as np

from vi2d.runs.old_formats.detector_2.gaps import Rows
from vi2d.runs.old_formats.detector_2.past import Past

RECENT_SPAN, RESTLESS_SPAN, RESTLESS_ENERGY = 4, 200, 3.0
FILLING_STEPS = 3
RESIDUAL, SURPRISE, CHANGE, LEVEL = range(4)


@dataclass
class Expectations:
    """Each (rows, channels), apart from `recent`: the last row and two running means, side by side.

    residual: the rows less their reconstruction. moved: less their running mean.
    change: as `moved`, with a guess at what the mean did during a gap.
    """

    residual: np.ndarray
    moved: np.ndarray
    change: np.ndarray
    recent: np.ndarray

    @classmethod
    def of(
        cls, rows: Rows, rebuilt: np.ndarray, drift: int, reversion: np.ndarray, past: Past
    ) -> "Expectations":
        """reversion: (channels,), the part of a value that is change: 1 for noise, and 0 for wandering."""
        values, zeros = rows.filled, np.zeros_like(rows.filled[:1])
        previous = past.before("previous", values, 1)[:-1]
        fast = past.means("fast", values, RECENT_SPAN, zeros)[:-1]
        slow = past.means("slow", values, drift, zeros)[:-1]
        moved, recent = values - slow, np.concatenate([previous, fast, slow], axis=1)
        if not (rows.unsettled.any() or past.get("bridge", zeros).any()):
            return cls(values - rebuilt, moved, moved, recent)
        # In a gap, the mean of a channel that reverts goes back to 0. That of one that wanders jumps with it.
        stood_in = past.before("stood_in", rows.held * rows.missing, 1)[:-1]
        pushes = (1 - reversion) * rows.jumps * np.float32((drift + 1) / 2) - reversion * stood_in
        return cls(values - rebuilt, moved, moved - past.means("bridge", pushes, drift, zeros)[1:], recent)


@dataclass
class Departures:
    """reliance: (channels,), the reconstruction's part in the surprise. correction: (3·channels, channels).

    whitenings: (4, channels, channels). restlessness: (4, channels), as it is in training.
    """

    reliance: np.ndarray
    correction: np.ndarray
    whitenings: np.ndarray
    restlessness: np.ndarray

    def distances(self, rows: Rows, expected: Expectations, past: Past) -> list[np.ndarray]:
        """Each channel's part of the residual, the surprise, the change and the level, (rows, channels)."""

        def in_widening_units(place: int, view: np.ndarray, unknown: np.ndarray) -> np.ndarray:
            squares, usual = _squared(view, self.whitenings[place], unknown), self.restlessness[place]
            excess = (_restlessness(squares) - usual) * ~unknown
            lately = past.means(f"restlessness_{place}", excess, RESTLESS_SPAN, np.zeros_like(excess[:1]))
            return squares / np.exp(usual + lately[:-1])

        proposed = expected.moved - expected.residual
        surprise = expected.moved - self.reliance * proposed - expected.recent @ self.correction
        return [
            in_widening_units(RESIDUAL, expected.residual, rows.unsettled),
            _squared(surprise, self.whitenings[SURPRISE], rows.unsettled),
            _squared(expected.change, self.whitenings[CHANGE], rows.missing),
            in_widening_units(LEVEL, rows.filled, rows.missing),
        ]


def _restlessness(squares: np.ndarray) -> np.ndarray:
    """Logarithmic, so that one wild value does not widen a channel's unit for long."""
    return np.log1p(squares / np.float32(RESTLESS_ENERGY))


def _squared(view: np.ndarray, whitening: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Unknown cells are no evidence: they move towards the values that suit the other channels best."""
    if not unknown.any():
        return np.square(view @ whitening)
    whitened, rows = (view * ~unknown) @ whitening, np.flatnonzero(unknown.any(1))
    part = whitened[rows]
    for _ in range(FILLING_STEPS):
        descent = ((part @ whitening) * unknown[rows]) @ whitening
        length = (part * descent).sum(1) / (np.square(descent).sum(1) + np.float32(1e-12))
        part = part - length[:, None] * descent
    whitened[rows] = part
    return np.square(whitened) * ~unknown
