"""The papers' recipe: a row's score is its mean squared error of reconstruction, under a fixed threshold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vi2d.data.windows import windows_of
from vi2d.runs.old_formats.detector_2.evidence import Frame
from vi2d.runs.old_formats.detector_2.past import Past
from vi2d.runs.old_formats.detector_2.scoring import LiveState, averaged
from vi2d.tasks.anomaly.scorer.readings import Scored

TINY = 1e-20  # so that a perfect row's blame can still be split


@dataclass
class PlainScorer:
    """As `Scorer`, but it takes the rows as they come. rebuild: from whole windows to the same.

    past: at the end of the training rows.
    """

    frame: Frame
    rebuild: Callable[[np.ndarray], np.ndarray]
    threshold: float
    past: dict[str, np.ndarray]

    def hindsight(self, scaled: np.ndarray, missed: np.ndarray) -> Scored:
        """Windows lie end to end; the last may overlap."""
        window, filled = self.frame.settings.window, self.frame.rows(scaled, Past()).filled
        windows = windows_of(filled, window)
        starts = np.minimum(np.arange(0, len(scaled), window), len(windows) - 1)
        rebuilt = self.rebuild(windows[starts])
        joined = np.concatenate([rebuilt[:-1].reshape(-1, scaled.shape[1])[: starts[-1]], rebuilt[-1]])
        return self._scored(scaled - joined, None)

    def start(self) -> LiveState:
        return LiveState(Past(self.past), None)

    def live(self, scaled: np.ndarray, missed: np.ndarray, state: LiveState) -> Scored:
        """Each row is the last of a window of its own."""
        windows = self.take(scaled, state.past)
        pieces = np.array_split(windows, -(-windows.size // 2**22))
        rebuilt = np.concatenate([self.rebuild(piece)[:, -1].copy() for piece in pieces if len(piece)])
        return self._scored(scaled - rebuilt, state.past)

    def take(self, scaled: np.ndarray, past: Past) -> np.ndarray:
        """The window that ends at each row."""
        window = self.frame.settings.window
        return windows_of(past.before("window", self.frame.rows(scaled, past).filled, window - 1), window)

    def _scored(self, residuals: np.ndarray, live: Past | None) -> Scored:
        parts = np.square(np.nan_to_num(residuals)) / residuals.shape[1] + np.float32(TINY)
        blame, scores, _ = averaged(parts, self.frame, live)
        return Scored(scores, np.full(len(scores), self.threshold), blame)
