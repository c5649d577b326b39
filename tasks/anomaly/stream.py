"""Scoring a series as it arrives."""

from collections import deque
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from vi2d.data.timeline import ticks_of
from vi2d.tasks.anomaly.events import Event, events_in
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.scorer.alarm import Alarm
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.scorer.scoring import LiveState, Scored

ROWS_AT_ONCE = 1500  # more would leave the cache
FEW_ROWS = 16  # NumPy starts no threads for so few
KEPT_EVENTS = 10_000


class Stream:
    """Carries on from the end of the training rows. Its results do not depend on how the rows are cut.

    events: the latest ones, oldest first.
    """

    def __init__(self, model: Detector) -> None:
        self.model, self.scorer = model, model.scorer()
        self.clock = model.learned.clock
        self.state, self.last_tick = self.scorer.start(), self.clock.end if self.clock else 0.0
        self.events: deque[Event] = deque(maxlen=KEPT_EVENTS)

    def take(
        self, values: np.ndarray, stamps: pd.Index | Sequence[Any], times: pd.Index | None
    ) -> tuple[Scored, list[Event]]:
        """The rows' scores, and the events that they start, lengthen or end.

        values: (rows, channels), one row or more. stamps: what to call them. times: theirs, if they have any.
        """
        missed = np.zeros(len(values), np.int64)
        if times is not None and self.clock and self.clock.reads(times):
            ticks = ticks_of(times)
            missed, self.last_tick = self.clock.missed(ticks, self.last_tick), float(ticks[-1])
        elif self.clock:
            self.last_tick += len(values) * self.clock.step
        pieces = [slice(start, start + ROWS_AT_ONCE) for start in range(0, len(values), ROWS_AT_ONCE)]
        # NumPy's idle threads spin against PyTorch's, which makes a block three times slower.
        with _blas().limit(limits=1) if len(values) > FEW_ROWS else nullcontext():
            parts = [
                self.scorer.live(self.model.scaled(values[rows]), missed[rows], self.state) for rows in pieces
            ]
        scored = parts[0] if len(parts) == 1 else Scored.joined(parts)
        return scored, self._log(scored, stamps)

    def snapshot(self) -> dict[str, Any]:
        """As JSON, provided that the stamps are. Of the events, only an open one is kept."""
        alarm, open_events = self.state.alarm, [event for event in self.events if event.is_open]
        return {
            "past": _as_lists(self.state.past),
            "alarm": alarm and _as_lists(vars(alarm)),
            "last_tick": self.last_tick,
            "events": [asdict(event) | {"blame": event.blame.tolist()} for event in open_events],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        alarm = snapshot["alarm"] and Alarm(**_as_arrays(snapshot["alarm"]))
        self.state, self.last_tick = (
            LiveState(Past(_as_arrays(snapshot["past"])), alarm),
            snapshot["last_tick"],
        )
        self.events.extend(
            Event(**event | {"blame": np.array(event["blame"])}) for event in snapshot["events"]
        )

    def _log(self, scored: Scored, stamps: pd.Index | Sequence[Any]) -> list[Event]:
        flags = scored.flags
        events = events_in(scored, stamps) if flags.any() else []
        if flags[-1]:
            events[-1].is_open = True
        if self.events and self.events[-1].is_open:
            earlier = self.events.pop()
            earlier.is_open = False
            events.insert(0, earlier.followed_by(events.pop(0)) if flags[0] else earlier)
        self.events.extend(events)
        return events


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _as_lists(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: [array.dtype.name, array.shape, array.ravel().tolist()] for name, array in arrays.items()}


def _as_arrays(lists: dict[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(values, dtype).reshape(shape) for name, (dtype, shape, values) in lists.items()}
