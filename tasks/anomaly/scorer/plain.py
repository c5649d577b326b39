"""The papers' recipe: a row's score is its mean squared error of reconstruction, under a fixed threshold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vi2d.data.scaling import fill_forward
from vi2d.data.windows import windows_of
from vi2d.tasks.anomaly.scorer.readings import Readings, Scored
from vi2d.tasks.anomaly.scorer.smoothing import smooth
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings

TINY = 1e-20  # so that a perfect row's blame can still be split


@dataclass
class PlainFitted:
    """What the papers' scorer keeps from training.

    validation: the scores of those rows. state: at the end of the training rows.
    """

    validation: np.ndarray
    state: dict[str, np.ndarray]


@dataclass
class PlainScorer:
    """As `Scorer`, but it takes the rows as they come. rebuild: from whole windows to the same."""

    settings: AnomalySettings
    rebuild: Callable[[np.ndarray], np.ndarray]
    fitted: PlainFitted

    def __post_init__(self) -> None:
        self.threshold = fixed_threshold(self.fitted.validation, self.settings.false_alarm_rate)

    def hindsight(self, readings: Readings) -> Scored:
        """Windows lie end to end; the last may overlap."""
        window, scaled = self.settings.window, readings.scaled
        windows = windows_of(fill_forward(scaled), window)
        starts = np.minimum(np.arange(0, len(scaled), window), len(windows) - 1)
        rebuilt = self.rebuild(windows[starts])
        joined = np.concatenate([rebuilt[:-1].reshape(-1, scaled.shape[1])[: starts[-1]], rebuilt[-1]])
        return self._scored(scaled - joined, None)

    def start(self) -> State:
        return State.copied(self.fitted.state)

    def live(self, readings: Readings, state: State) -> Scored:
        """Each row is the last of a window of its own."""
        window = self.settings.window
        rows = fill_forward(state.before("window", readings.scaled, window))
        state["window"], windows = rows[-window:].copy(), windows_of(rows[1:], window)
        pieces = np.array_split(windows, -(-windows.size // 2**22))
        rebuilt = np.concatenate([self.rebuild(piece)[:, -1].copy() for piece in pieces if len(piece)])
        return self._scored(readings.scaled - rebuilt, state)

    def _scored(self, residuals: np.ndarray, live: State | None) -> Scored:
        parts = np.square(np.nan_to_num(residuals)) / residuals.shape[1] + np.float32(TINY)
        blame = smooth(parts, self.settings.smoothing, live)
        return Scored(blame.sum(1, np.float64), np.full(len(blame), self.threshold), blame)


def fixed_threshold(validation: np.ndarray, false_alarm_rate: float) -> float:
    return float(np.quantile(validation, 1 - false_alarm_rate, method="higher"))
