"""Scoring one machine's rows as they arrive."""

import math
from base64 import b64decode, b64encode
from collections import deque
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vi2d.tasks.anomaly.clock import Ticks
from vi2d.tasks.anomaly.events import Event, Stamps
from vi2d.tasks.anomaly.live.order import BACK, NEXT, StampOrder
from vi2d.tasks.anomaly.model import BaseDetector
from vi2d.tasks.anomaly.scorer.readings import ENDLESS, Scored
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.vus import events_of

ROWS_AT_ONCE = 4096
KEPT_EVENTS = 10_000

Json = dict[str, Any]


class StreamOutput(NamedTuple):
    """What a stream returns for some new rows.

    verdicts: per row, as `StampOrder.judge` gives them. changes: each event that starts or ends, by its row.

    An event that starts has no reason yet.
    """

    scored: Scored
    verdicts: list[int]
    changes: list[tuple[int, Event]]


class Stream:
    """Carries on from the end of the training rows. Its results do not depend on how the rows are cut.

    events: the latest ones, oldest first.
    """

    def __init__(self, model: BaseDetector[Any]) -> None:
        self.model, self.order = model, StampOrder()
        self.state, self.last_tick = model.start(), model.clock.end if model.clock else 0.0
        self.events: deque[Event] = deque(maxlen=KEPT_EVENTS)

    @property
    def open_event(self) -> Event | None:
        return self.events[-1] if self.events and self.events[-1].reason is None else None

    def take(
        self, values: np.ndarray, stamps: Stamps, ticks: Ticks | None, late: bool = True
    ) -> StreamOutput:
        """Score new rows, and update the state and the events.

        values: (rows, channels), one row or more. stamps: what to call them. ticks: theirs, if any.
        late: whether to score the rows that are late or repeated, which never move the state.
        """
        clock = self.model.clock if self.model.clock and self.model.clock.reads(ticks) else None
        patience = clock.patience if clock else math.inf
        verdicts = (
            [NEXT] * len(values)
            if ticks is None
            else [self.order.judge(t, patience) for t in ticks.ticks.tolist()]
        )
        ticks, changes = ticks if clock else None, list[tuple[int, Event]]()
        if len(values) <= ROWS_AT_ONCE and max(verdicts) <= BACK:
            scored = self._move_on(values, ticks)
            return StreamOutput(scored, verdicts, self._log(scored, stamps, 0))
        parts, is_late = [], np.array(verdicts) > BACK
        cuts = sorted(
            {*events_of(is_late).ravel().tolist(), *range(0, len(values), ROWS_AT_ONCE), len(values)}
        )
        for rows in map(slice, cuts, cuts[1:]):
            if not is_late[rows.start]:
                parts.append(self._move_on(values[rows], ticks and ticks.at(rows)))
                changes += self._log(parts[-1], stamps[rows], rows.start)
            elif late:
                parts += [self._aside(values, ticks, row) for row in range(rows.start, rows.stop)]
            else:
                parts.append(Scored.blank(values[rows].shape))
        return StreamOutput(Scored.joined(parts), verdicts, changes)

    def snapshot(self, all_events: bool = False) -> Json:
        """As JSON. Unless `all_events`, only an open one is kept."""
        events = [event for event in self.events if all_events or event.reason is None]
        return {
            "arrays": {name: encoded(array) for name, array in self.state.items()},
            "order": asdict(self.order),
            "last_tick": self.last_tick,
            "events": [{name: as_json(value) for name, value in vars(event).items()} for event in events],
        }

    def restore(self, snapshot: Json) -> None:
        self.state = State({name: decoded(array) for name, array in snapshot["arrays"].items()})
        self.order, self.last_tick = StampOrder(**snapshot["order"]), snapshot["last_tick"]
        for event in snapshot["events"]:
            stamps = {name: _as_stamp(event[name]) for name in ("start", "end", "peak")}
            self.events.append(Event(**event | stamps | {"blame": np.array(event["blame"])}))

    def _move_on(self, values: np.ndarray, ticks: Ticks | None) -> Scored:
        clock = self.model.clock
        if clock and ticks:
            missed, self.last_tick = clock.missed(ticks.ticks, self.last_tick), float(ticks.ticks[-1])
        else:
            missed = np.zeros(len(values), np.int64)
            self.last_tick += len(values) * clock.step if clock else 0
        return self.model.live(values, missed, self._wall(ticks), self.state)

    def _wall(self, ticks: Ticks | None) -> np.ndarray | None:
        return self.model.clock.wall(ticks) if self.model.clock and ticks else None

    def _aside(self, values: np.ndarray, ticks: Ticks | None, row: int) -> Scored:
        """A late row is judged by itself, as after a gap."""
        rows = slice(row, row + 1)
        return self.model.live(
            values[rows], np.full(1, ENDLESS), self._wall(ticks and ticks.at(rows)), State.copied(self.state)
        )

    def _log(self, scored: Scored, stamps: Stamps, first: int) -> list[tuple[int, Event]]:
        flags, changes, settle = scored.flags, [], self.model.settle
        if (earlier := self.open_event) is None and not np.count_nonzero(flags):
            return []
        if earlier and not flags[0]:
            earlier.close(scored, slice(1), settle)
            changes.append((first, earlier))
        for start, stop in events_of(flags).tolist():
            event = Event.of(scored, stamps, start, stop)
            if earlier and not start:
                event = self.events.pop().followed_by(event)
            else:
                changes.append((first + start, Event.of(scored, stamps, start, start + 1)))
            self.events.append(event)
            if stop < len(flags):
                event.close(scored, slice(stop, stop + 1), settle)
                changes.append((first + stop, event))
        return changes


def as_json(value: Any) -> Any:
    """A stamp, a number or an array."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value if isinstance(value, int | float | None) else str(value)


def encoded(array: np.ndarray) -> list[Any]:
    """Its type with the byte order, its shape, and its bytes as text."""
    return [array.dtype.str, array.shape, b64encode(array.tobytes()).decode()]


def decoded(stored: list[Any]) -> np.ndarray:
    dtype, shape, text = stored
    return np.frombuffer(b64decode(text), dtype).reshape(shape).astype(np.dtype(dtype).newbyteorder("="))


def _as_stamp(value: Any) -> Any:
    try:
        return pd.Timestamp(value) if isinstance(value, str) else value
    except ValueError:
        return value
