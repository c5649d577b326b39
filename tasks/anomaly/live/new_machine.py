"""A machine that training never saw. It learns from its first rows, and again whenever they have doubled."""

from collections.abc import Callable
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.containers import Table
from vi2d.data.timeline import Timeline
from vi2d.tasks.anomaly.clock import Ticks
from vi2d.tasks.anomaly.events import Stamps
from vi2d.tasks.anomaly.fleet import Fleet
from vi2d.tasks.anomaly.live.order import BACK, NEXT, StampOrder
from vi2d.tasks.anomaly.live.stream import Json, Stream, StreamOutput, decoded, encoded
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.scorer.readings import Scored

WINDOWS_TO_LEARN, MOST_ROWS = 2, 10_000


class NewMachine:
    """Its rows have all the fleet's columns. stream: None until it has learned.

    rows: (rows, 2 + channels): the ticks, the local clock and the values that it learns from.
    """

    def __init__(self, fleet: Fleet, name: str, say: Callable[[str], None]) -> None:
        self.fleet, self.name, self.say, self.order = fleet, name, say, StampOrder()
        self.stream: Stream | None = None
        self.rows, self.n_learned = np.zeros((0, 2 + len(fleet.learned.columns))), 0
        self.due = WINDOWS_TO_LEARN * max(fleet.settings.window, 10)

    def take(
        self, values: np.ndarray, stamps: Stamps, ticks: Ticks | None, late: bool = True
    ) -> StreamOutput:
        """As `Stream.take`."""
        taken, start = StreamOutput(Scored.blank(values.shape), [], []), 0
        while start < len(values):
            rows = slice(start, start + max(1, self.due - len(self.rows)) if self.due else len(values))
            own, times = values[rows], ticks and ticks.at(rows)
            if self.stream is None:
                verdicts = (
                    [NEXT] * len(own)
                    if times is None
                    else [self.order.judge(t, np.inf) for t in times.ticks.tolist()]
                )
            else:
                places = self.fleet.places_of(self.stream.model)
                scored, verdicts, changes = self.stream.take(own[:, places], stamps[rows], times, late)
                taken.scored.fill(rows, places, scored)
                taken.changes.extend((start + row, event) for row, event in changes)
            taken.verdicts.extend(verdicts)
            self._keep(own, times, np.array(verdicts) <= BACK)
            start = rows.stop
        return taken

    def snapshot(self, all_events: bool = False) -> Json:
        """Its model is not kept, since the rows give it again."""
        counts = {"n_learned": self.n_learned, "due": self.due}
        stream = self.stream and self.stream.snapshot(all_events)
        return counts | {"rows": encoded(self.rows), "order": vars(self.order), "stream": stream}

    def restore(self, snapshot: Json) -> None:
        self.n_learned, self.due = snapshot["n_learned"], snapshot["due"]
        self.rows, self.order = decoded(snapshot["rows"]), StampOrder(**snapshot["order"])
        if snapshot["stream"] and (model := self._model(self.rows[: self.n_learned])):
            self.stream = Stream(model)
            self.stream.restore(snapshot["stream"])

    def _keep(self, values: np.ndarray, ticks: Ticks | None, is_new: np.ndarray) -> None:
        if not self.due:
            return
        times: list[Any] = [
            np.full(len(values), np.nan) if part is None else part for part in (ticks or (None, None))[:2]
        ]
        self.rows = np.concatenate([self.rows, np.column_stack([*times, values])[is_new]])
        if len(self.rows) < self.due or (self.stream and self.stream.open_event):
            return
        if (model := self._model(self.rows)) is None:  # too many of them were blank
            self.rows = self.rows[len(self.rows) // 2 :] if self.stream is None else self.rows
            self.due = self.due if self.stream is None else 0
            return
        earlier, self.stream, self.n_learned = self.stream, Stream(model), len(self.rows)
        self.stream.order = earlier.order if earlier else self.order
        if earlier is None:
            self.say(f"The entity {self.name!r} has learned from {len(self.rows)} rows, and is now watched.")
        else:  # it may report more columns by now
            places = list(map(model.learned.columns.index, earlier.model.learned.columns))
            self.stream.events = earlier.events
            for event in earlier.events:
                event.blame = np.bincount(places, event.blame, len(model.learned.columns))
        self.due = 2 * len(self.rows) * (2 * len(self.rows) <= MOST_ROWS)

    def _model(self, rows: np.ndarray) -> Detector | None:
        ticks, wall, values = rows[:, 0], rows[:, 1], rows[:, 2:]
        timeline = Timeline.numbered(len(rows))
        if not np.isnan(ticks).any():
            timeline = Timeline(pd.Index(ticks) if np.isnan(wall).any() else _dates(ticks, wall))
        return self.fleet.learned_from(Table(values, self.fleet.learned.columns, timeline))


def _dates(ticks: np.ndarray, wall: np.ndarray) -> pd.Index:
    """In the latest offset from UTC."""
    dates = pd.to_datetime(ticks.astype(np.int64), unit="us", utc=True)
    return dates.tz_convert(timezone(timedelta(microseconds=wall[-1] - ticks[-1])))
