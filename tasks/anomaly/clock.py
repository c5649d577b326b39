"""The usual time between training rows, by which gaps in later rows are recognised."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from vi2d.data.timeline import ticks_of
from vi2d.tasks.anomaly.scorer.readings import ENDLESS

LATE = 1.5
HOUR = 3600e6


class Ticks(NamedTuple):
    """Stamps as numbers, (rows,) each. For dates they are microseconds, and wall is on the local clock."""

    ticks: np.ndarray
    wall: np.ndarray | None
    zoned: bool = False

    @classmethod
    def of(cls, times: pd.Index | None) -> "Ticks | None":
        if times is None:
            return None
        ticks = ticks_of(times).astype(np.float64)
        if not isinstance(times, pd.DatetimeIndex):
            return cls(ticks, None)
        if times.tz is None:
            return cls(ticks, ticks)
        return cls(ticks, ticks_of(times.tz_localize(None)).astype(np.float64), True)

    def at(self, rows: slice | np.ndarray) -> "Ticks":
        return Ticks(self.ticks[rows], None if self.wall is None else self.wall[rows], self.zoned)


@dataclass(frozen=True)
class Clock:
    """In ticks. step: the usual wait for a row. patience: the longest that is no gap. end: of training.

    wall_end: the same on the local clock. zoned: whether the stamps had a time zone or an offset.
    """

    dated: bool
    step: float
    patience: float
    end: float
    wall_end: float = 0.0
    zoned: bool = False

    @classmethod
    def of(cls, times: Ticks | None) -> "Clock | None":
        if times is None or not (waits := np.diff(times.ticks)).any():
            return None
        step, long = np.quantile(waits[waits > 0], [0.5, 0.95], method="lower").tolist()
        wall_end = 0.0 if times.wall is None else float(times.wall[-1])
        return cls(times.wall is not None, step, LATE * long, float(times.ticks[-1]), wall_end, times.zoned)

    def reads(self, times: Ticks | None) -> bool:
        return times is not None and (times.wall is not None) == self.dated

    def wall(self, times: Ticks) -> np.ndarray | None:
        """The time since the end of training on training's local clock.

        An offset that has moved by an hour is daylight saving. UTC, or any other, only spells the time anew.
        """
        if times.wall is None or not (self.zoned and times.zoned):
            return None if times.wall is None else times.wall - self.wall_end
        offsets = times.wall - times.ticks
        is_local = (offsets != 0) & (np.abs(offsets - (self.wall_end - self.end)) <= HOUR)
        return np.where(is_local, times.wall - self.wall_end, times.ticks - self.end)

    def missed(self, ticks: np.ndarray, previous: float) -> np.ndarray:
        """How many rows never came before each. A step back in time is like an endless gap."""
        if len(ticks) == 1 and 0 <= ticks[0] - previous <= self.patience:  # the usual case, when live
            return np.zeros(1, np.int64)
        waits = np.diff(ticks, prepend=previous)
        counts = np.where(waits > self.patience, np.round(waits / self.step) - 1, ENDLESS * (waits < 0))
        return counts.clip(0, ENDLESS).astype(np.int64)
