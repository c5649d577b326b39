"""The pace of the training rows, by which later gaps in time are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vi2d.data.timeline import ticks_of
from vi2d.tasks.anomaly.scorer.gaps import ENDLESS

LATE = 1.5


@dataclass(frozen=True)
class Clock:
    """In ticks. step: the usual wait for a row. patience: the longest that is no gap. end: of training."""

    dated: bool
    step: float
    patience: float
    end: float

    @classmethod
    def of(cls, times: pd.Index | None) -> "Clock | None":
        if times is None or not (waits := np.diff(ticks := ticks_of(times))).any():
            return None
        step, long = np.quantile(waits[waits > 0], [0.5, 0.95], method="lower").tolist()
        return cls(isinstance(times, pd.DatetimeIndex), step, LATE * long, float(ticks[-1]))

    def reads(self, times: pd.Index | None) -> bool:
        return times is not None and isinstance(times, pd.DatetimeIndex) == self.dated

    def missed(self, ticks: np.ndarray, previous: float) -> np.ndarray:
        """How many rows never came before each. A step back in time is like an endless gap."""
        waits = np.diff(ticks, prepend=previous)
        counts = np.where(waits > self.patience, np.round(waits / self.step) - 1, ENDLESS * (waits < 0))
        return counts.clip(0, ENDLESS).astype(np.int64)
