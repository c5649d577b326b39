"""Noticing that a sensor, a machine or the whole feed has fallen silent, and that it is back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vi2d.tasks.anomaly.model import BaseDetector

SILENT_ROWS = 5  # or twice the gaps that were usual in training


class Notice(NamedTuple):
    """A report that some channels have stopped sending data, or have begun again.

    event: "no_data" or "data_resumed". time: where the silence began or ended.
    """

    event: str
    time: Any
    name: str | None
    channels: list[str]


@dataclass
class _Machine:
    """Per channel. limits: the blank rows that are a silence. blank: those so far. since: the first's stamp.

    span: the ticks without a row that are a silence. stamp, tick, count: of its latest row, and the feed's.
    """

    columns: list[str]
    limits: list[int]
    span: float | None
    blank: list[int]
    since: list[Any]
    stamp: Any = None
    tick: float | None = None
    count: int = 0
    is_absent: bool = False


@dataclass
class SilenceTracker:
    """Tracks when each machine and each channel last sent a value.

    count: the feed's rows so far. began: the first one's stamp.
    lag: the most rows that a machine has fallen behind the others without losing any.
    """

    machines: dict[str | None, _Machine] = field(default_factory=dict)
    count: int = 0
    began: Any = None
    lag: int = 0

    def expect(self, name: str | None, model: BaseDetector[Any]) -> None:
        """From now on, rows of that machine are due."""
        columns, clock = model.learned.columns, model.clock
        limits = [max(SILENT_ROWS, 2 * gap + 1) for gap in model.longest_gaps]
        span = max(clock.patience, (min(limits) + 0.5) * clock.step) if clock else None
        self.machines[name] = _Machine(
            columns, limits, span, [0] * len(columns), [None] * len(columns), count=self.count
        )

    def row(
        self, name: str | None, blanks: np.ndarray | None, stamp: Any, tick: float | None
    ) -> Iterator[Notice]:
        """A machine's next row. blanks: (channels,), or None if it has none. tick: on the model's clock."""
        own = self.machines[name]
        self.count, self.began = self.count + 1, stamp if self.began is None else self.began
        if tick is not None and own.stamp is not None and self._is_overdue(own, tick, -math.inf):
            yield from self._absent(name, stamp)
        elif tick is not None and own.is_absent and (own.stamp is not None or stamp == self.began):
            self.lag = max(self.lag, self.count - own.count)
        if own.is_absent:
            yield Notice("data_resumed", stamp, name, own.columns)
        own.stamp, own.tick, own.count, own.is_absent = stamp, tick, self.count, False
        if blanks is not None or any(own.blank):
            yield from self._sensors(
                name, [False] * len(own.blank) if blanks is None else blanks.tolist(), stamp
            )
        if len(self.machines) > 1 and self.count % len(self.machines) == 0:
            for other, machine in self.machines.items():
                machine.tick = tick if machine.tick is None else machine.tick
                # The count guards against one machine's wrong clock, and the clock against rows in bursts.
                rows = min(machine.limits) * len(self.machines) / (2 if tick else 1)
                if self._is_overdue(machine, tick, max(rows, 2 * self.lag)):
                    yield from self._absent(other, self.began)

    def waited(self, seconds: float, stamp: Any) -> Iterator[Notice]:
        """No line at all has come for so long. stamp: what to call the start, where there was no row yet."""
        for name, machine in self.machines.items():
            if machine.span is not None and 1e6 * seconds > machine.span:
                yield from self._absent(name, stamp)

    def snapshot(self) -> dict[str, Any]:
        return vars(self) | {"machines": [(name, vars(one)) for name, one in self.machines.items()]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        vars(self).update(snapshot, machines={name: _Machine(**one) for name, one in snapshot["machines"]})

    def _is_overdue(self, machine: _Machine, tick: float | None, rows: float) -> bool:
        has_clock = tick is not None and machine.tick is not None and machine.span is not None
        return self.count - machine.count > rows and (not has_clock or tick - machine.tick > machine.span)  # type: ignore[operator]

    def _absent(self, name: str | None, stamp: Any) -> Iterator[Notice]:
        if not (machine := self.machines[name]).is_absent:
            machine.is_absent = True
            yield Notice("no_data", stamp if machine.stamp is None else machine.stamp, name, machine.columns)

    def _sensors(self, name: str | None, blanks: list[bool], stamp: Any) -> Iterator[Notice]:
        own, found = self.machines[name], dict[tuple[str, Any], list[str]]()
        for channel, is_blank in enumerate(blanks):
            if not own.blank[channel]:
                own.since[channel] = stamp
            if is_blank and own.blank[channel] + 1 == own.limits[channel]:
                found.setdefault(("no_data", own.since[channel]), []).append(own.columns[channel])
            elif not is_blank and own.blank[channel] >= own.limits[channel]:
                found.setdefault(("data_resumed", stamp), []).append(own.columns[channel])
            own.blank[channel] = own.blank[channel] + 1 if is_blank else 0
        yield from (Notice(event, time, name, channels) for (event, time), channels in found.items())
