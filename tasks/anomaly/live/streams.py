"""The streams of all machines of a model. In a model of one machine, that machine's name is None."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from vi2d.tasks.anomaly.clock import Ticks
from vi2d.tasks.anomaly.events import Stamps, event_table, with_entities
from vi2d.tasks.anomaly.fleet import UNJUDGED, Fleet
from vi2d.tasks.anomaly.live.new_machine import NewMachine
from vi2d.tasks.anomaly.live.order import BACK
from vi2d.tasks.anomaly.live.stream import Json, Stream, StreamOutput, decoded, encoded
from vi2d.tasks.anomaly.model import BaseDetector
from vi2d.tasks.anomaly.scorer.readings import Scored

FEW_ROWS = 16  # NumPy starts no threads for so few
MOST_NEW_MACHINES = 1000
FIRST_ROWS = 20  # kept, to know a feed without stamps when it starts over

Name = str | None


class Streams:
    """Sends each row to the stream of its machine.

    say: takes a remark. by_name: the machines that have sent a row. n_rows: those taken so far.
    """

    def __init__(self, model: BaseDetector[Any] | Fleet, say: Callable[[str], None]) -> None:
        self.model, self.say, self.columns = model, say, model.learned.columns
        self.by_name: dict[Name, Stream | NewMachine] = (
            {} if isinstance(model, Fleet) else {None: Stream(model)}
        )
        self._places: dict[Name, np.ndarray | slice] = {None: slice(None)}
        self._unreported: set[str] = set()  # the machines that lacked a column in training
        self._snapshots: dict[Name, Json] = {}
        self._n_new, self.n_rows, self.first_rows = 0, 0, np.zeros((0, len(self.columns)))

    def stream_of(self, name: Name) -> Stream | None:
        """None for a machine that is still learning, or has sent nothing."""
        found = self.by_name.get(name)
        return found.stream if isinstance(found, NewMachine) else found

    def take(
        self,
        values: np.ndarray,
        stamps: Stamps,
        ticks: Ticks | None,
        names: Sequence[str] | None,
        late: bool = True,
    ) -> StreamOutput:
        """As `Stream.take`, with all the model's columns. names: each row's machine, in a fleet."""
        if names is None:
            taken = self._take(None, values, stamps, ticks, late)
        else:
            taken = self._take_each(names, values, stamps, ticks, late)
        if self.n_rows < FIRST_ROWS:
            self.first_rows = np.concatenate([self.first_rows, values[: FIRST_ROWS - self.n_rows]])
        self.n_rows += sum(verdict <= BACK for verdict in taken.verdicts)
        return taken

    def events(self) -> pd.DataFrame:
        """Machine by machine, oldest first."""
        streams = {name: stream for name in self.by_name if (stream := self.stream_of(name))}
        tables = {
            name: event_table(one.events, one.model.learned.columns, True) for name, one in streams.items()
        }
        return with_entities(tables or {"": event_table([], self.columns)})

    def snapshot(self, all_events: bool = False) -> Json:
        """As JSON. Only the machines that have moved on are encoded again."""
        own = {} if all_events else self._snapshots
        for name in self.by_name.keys() - own.keys():
            own[name] = self.by_name[name].snapshot(all_events)
        streams = [(name, own[name]) for name in self.by_name]
        return {"n_rows": self.n_rows, "first_rows": encoded(self.first_rows), "streams": streams}

    def restore(self, snapshot: Json) -> None:
        self.n_rows, self.first_rows = snapshot["n_rows"], decoded(snapshot["first_rows"])
        for name, own in snapshot["streams"]:
            if name is None or self._admit(name, announce=False):
                self.by_name[name].restore(own)

    def _take_each(
        self, names: Sequence[str], values: np.ndarray, stamps: Stamps, ticks: Ticks | None, late: bool
    ) -> StreamOutput:
        groups: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            groups.setdefault(name, []).append(row)
        whole = StreamOutput(Scored.blank(values.shape), [0] * len(values), [])
        for name, own in groups.items():
            if name not in self.by_name and not self._admit(name, announce=True):
                continue
            rows = slice(own[0], own[0] + 1) if len(own) == 1 else np.array(own)
            places = self._places[name]
            if name in self._unreported and not np.isnan(np.delete(values[rows], places, 1)).all():
                self._unreported.remove(name)
                self.say(UNJUDGED.format(repr(name)))
            scored, verdicts, changes = self._take(
                name, values[rows][:, places], _Some(stamps, own), ticks and ticks.at(rows), late
            )
            whole.scored.fill(rows, places, scored)
            whole.changes.extend((own[row], event) for row, event in changes)
            for row, verdict in zip(own, verdicts, strict=True):
                whole.verdicts[row] = verdict
        whole.changes.sort(key=lambda change: change[0])
        return whole

    def _take(
        self, name: Name, values: np.ndarray, stamps: Stamps, ticks: Ticks | None, late: bool
    ) -> StreamOutput:
        self._snapshots.pop(name, None)
        # NumPy's idle threads spin against PyTorch's, which makes a block three times slower.
        with _blas().limit(limits=1) if len(values) > FEW_ROWS else nullcontext():
            return self.by_name[name].take(values, stamps, ticks, late)

    def _admit(self, name: str, announce: bool) -> bool:
        fleet = self.model
        assert isinstance(fleet, Fleet)
        if name in fleet.detectors:
            self.by_name[name], self._places[name] = (
                Stream(fleet.detectors[name]),
                fleet.places_of(fleet.detectors[name]),
            )
            self._unreported |= (
                {name} if len(fleet.detectors[name].learned.columns) < len(self.columns) else set()
            )
            return True
        self._n_new += 1
        if self._n_new > MOST_NEW_MACHINES:
            if self._n_new == MOST_NEW_MACHINES + 1:
                self.say(
                    f"More than {MOST_NEW_MACHINES:,} entities are new, so {name!r} and any further ones "
                    "are not watched. Train the model again with their rows."
                )
            return False
        self.by_name[name], self._places[name] = (machine := NewMachine(fleet, name, self.say)), slice(None)
        if announce:
            self.say(
                f"The entity {name!r} is new. It is watched once it has learned from {machine.due} rows."
            )
        return True


class _Some(Sequence[Any]):
    """Some rows' stamps. Few are ever looked at, and picking them from an index takes longer than scoring."""

    def __init__(self, stamps: Stamps, rows: list[int]) -> None:
        self.stamps, self.rows = stamps, rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, at: Any) -> Any:
        return _Some(self.stamps, self.rows[at]) if isinstance(at, slice) else self.stamps[self.rows[at]]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
