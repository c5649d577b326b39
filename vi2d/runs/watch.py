"""Watching a live series: rows in, and lines of JSON out."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.files.feed import SOURCE, Batch, Feed
from vi2d.data.names import counted
from vi2d.data.timeline import ticks_of
from vi2d.errors import UserError
from vi2d.tasks.anomaly.events import Event, most_blamed
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.scorer.scoring import Scored
from vi2d.tasks.anomaly.stream import Stream

FIRST_ROWS = 20  # kept, to know a series without stamps when it starts over
# This many rows that are late only for the last few stamps show that those stamps were wrong.
DOUBTED = 3
_LONG_AGO = -1e300


class Watch:
    """reading: the `data.*` keys for its input. by_row: a line per row instead of per event."""

    def __init__(
        self, model: Detector, reading: DataConfig, by_row: bool, say: Callable[[str], None]
    ) -> None:
        self.stream, self.by_row, self.say = Stream(model), by_row, say
        if model.findings.id is not None:
            raise UserError(
                f"This model was trained on a long table, with {model.findings.id!r} as its id. A watch "
                "reads one row per stamp: train on a table with a column for each series."
            )
        self.columns = model.learned.columns
        self.feed = Feed(self.columns, reading, model.training_file(), say)
        self.feed.last_tick = self.stream.clock.end if self.stream.clock else None
        self.n_rows, self.first_rows, self.latest = 0, np.zeros((0, len(self.columns))), [_LONG_AGO] * DOUBTED
        self._doubts: list[float] = []
        # After a restart: the rows that may be a repeat, and how many known rows have come again.
        self._held, self._repeated, self._is_catching_up = self.first_rows, 0, False

    def snapshot(self) -> dict[str, Any]:
        place = {"n_rows": self.n_rows, "first_rows": self.first_rows.tolist(), "latest": self.latest}
        return place | {"header": self.feed.header, "stream": self.stream.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.stream.restore(snapshot["stream"])
        self.n_rows, self.latest, self.feed.header = (snapshot[key] for key in ("n_rows", "latest", "header"))
        self.first_rows, self._is_catching_up = np.array(snapshot["first_rows"]), True
        if self.latest[-1] != _LONG_AGO:
            self.feed.last_tick = self.latest[-1]

    def take(self, lines: list[str]) -> list[str]:
        """The output for these lines of input."""
        messages = []
        for batch in self.feed.read(lines):
            values, times = (
                (self._unseen(batch.values), None) if batch.times is None else self._in_order(batch)
            )
            if len(values):
                messages += self._messages(values, times)
        return [json.dumps(message, allow_nan=False) for message in messages]

    def _messages(self, values: np.ndarray, times: pd.Index | None) -> list[dict[str, Any]]:
        stamps: list[Any] = (
            list(range(self.n_rows, self.n_rows + len(values))) if times is None else times.tolist()
        )
        if isinstance(times, pd.DatetimeIndex):
            stamps = list(map(str, stamps))
        was_open = bool(self.stream.events) and self.stream.events[-1].is_open
        scored, events = self.stream.take(values, stamps, times)
        self.n_rows += len(values)
        self.first_rows = np.concatenate([self.first_rows, values[: FIRST_ROWS - len(self.first_rows)]])
        if self.by_row:
            return [
                {"time": stamp, "is_anomaly": int(flag)} | self._about(scored, row)
                for row, (stamp, flag) in enumerate(zip(stamps, scored.flags, strict=True))
            ]
        starts = iter(np.flatnonzero(np.diff(scored.flags.astype(int), prepend=int(was_open)) > 0).tolist())
        messages = []
        for place, event in enumerate(events):
            if place or not was_open:
                messages.append({"event": "start", "time": event.start} | self._about(scored, next(starts)))
            if not event.is_open:
                messages.append(self._ending(event))
        return messages

    def _about(self, scored: Scored, row: int) -> dict[str, Any]:
        score, threshold = float(scored.scores[row]), float(scored.thresholds[row])
        return {"score": score, "threshold": threshold, "channels": self._names(scored.blame[row])}

    def _ending(self, event: Event) -> dict[str, Any]:
        stamps = {"time": event.end, "start": event.start, "peak": event.peak}
        return {"event": "end", **stamps, "score": event.score, "channels": self._names(event.blame)}

    def _names(self, blame: np.ndarray) -> list[str]:
        return [self.columns[channel] for channel in most_blamed(blame)]

    def _in_order(self, batch: Batch) -> tuple[np.ndarray, pd.Index]:
        """The rows that are later than all before them."""
        assert batch.times is not None
        clock, kept = self.stream.clock, []
        for row, tick in enumerate(ticks_of(batch.times).tolist()):
            last = self.latest[-1]
            if tick <= last:
                may_be_right = tick > max([self.latest[0], *self._doubts]) and tick not in self.latest
                self._doubts = [*self._doubts, tick] if may_be_right else []
                if len(self._doubts) < DOUBTED:
                    self._repeated += self._is_catching_up
                    if not self._is_catching_up:
                        self._remark(
                            batch, row, f"{'repeats the last stamp' if tick == last else 'is late'}. Skipped."
                        )
                    continue
                self._remark(batch, row, "is late again, so a stamp before was wrong. Going on from here.")
                self.latest = self._doubts
            else:
                if clock and clock.reads(batch.times) and last != _LONG_AGO and tick - last > clock.patience:
                    missed = int(clock.missed(np.array([tick]), last)[0])
                    self._remark(batch, row, f"comes after a gap of about {counted(max(missed, 1), 'row')}.")
                self.latest = [*self.latest[1:], tick]
            self._caught_up()
            self._doubts = []
            kept.append(row)
        return batch.values[kept], batch.times[kept]

    def _unseen(self, values: np.ndarray) -> np.ndarray:
        """Without stamps, a restart goes on with new rows, unless they begin as the series did."""
        if not self._is_catching_up:
            return values
        if not self._repeated:
            values = self._held = np.concatenate([self._held, values])
            count = min(len(values), len(self.first_rows))
            if not np.array_equal(values[:count], self.first_rows[:count], equal_nan=True):
                self._caught_up()
                return values
            if count < len(self.first_rows):
                return values[:0]
        known = min(len(values), self.n_rows - self._repeated)
        self._repeated += known
        if self._repeated == self.n_rows:
            self._caught_up()
        return values[known:]

    def _caught_up(self) -> None:
        if self._is_catching_up and self._repeated:
            self.say(f"Skipped {counted(self._repeated, 'row')} from before the restart.")
        self._is_catching_up = False

    def _remark(self, batch: Batch, row: int, text: str) -> None:
        assert batch.times is not None
        self.say(f"{SOURCE}, row {batch.lines[row]}: {batch.times[row]} {text}")
