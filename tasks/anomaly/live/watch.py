"""Watching a live feed: lines of text in, and lines of JSON out."""

import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.feed.reader import Feed, FeedBatch
from vi2d.data.feed.rows import Remarks
from vi2d.data.names import counted, listed
from vi2d.errors import UserError
from vi2d.tasks.anomaly.clock import Ticks
from vi2d.tasks.anomaly.events import Event, most_blamed
from vi2d.tasks.anomaly.fleet import Fleet, detectors_of
from vi2d.tasks.anomaly.live.order import AFTER_GAP, BACK, LATE, REPEATED
from vi2d.tasks.anomaly.live.silence import Notice, SilenceTracker
from vi2d.tasks.anomaly.live.stream import Json, Stream, as_json
from vi2d.tasks.anomaly.live.streams import Name, Streams
from vi2d.tasks.anomaly.model import BaseDetector
from vi2d.tasks.anomaly.scorer.readings import Scored

LEAST_SILENCE = 10  # seconds, since even a healthy pipe delivers in bursts
_DISORDER = {
    REPEATED: "repeats the last stamp. Skipped.",
    LATE: "is late. Skipped.",
    BACK: "is late too, so an earlier stamp must have been wrong. The watch goes on from this row.",
}


class Watch:
    """Turns the lines of a feed into lines of JSON about its events.

    reading: the `data.*` keys for its input. by_row: a line per row instead of per event.
    """

    def __init__(
        self, model: BaseDetector[Any] | Fleet, reading: DataConfig, by_row: bool, say: Callable[[str], None]
    ) -> None:
        if model.findings.id is not None:
            raise UserError(
                f"This model was trained on a long table, with {model.findings.id!r} as its id. A watch "
                "reads one row per stamp. Train on a table with a column for each series, or give each "
                "machine a model of its own with data.entity_column."
            )
        self.streams, self.silence, self.remarks = Streams(model, say), SilenceTracker(), Remarks(say)
        self.by_row, self.say, self.columns = by_row, say, model.learned.columns
        self.is_fleet, self.only = isinstance(model, Fleet), reading.entities
        detectors = detectors_of(model)
        for name, detector in detectors.items():
            self.silence.expect(name, detector)
        clocks = [detector.clock for detector in detectors.values() if detector.clock]
        self.feed = Feed(self.columns, reading, model.training_file(), say)
        self.feed.last_tick = max((clock.end for clock in clocks), default=None)
        self._is_dated = any(clock.dated for clock in clocks)
        # After a restart: the rows that may be a repeat, and how many known rows have come again.
        self._held, self._repeated, self._is_catching_up = list[FeedBatch](), 0, False

    def snapshot(self) -> Json:
        return self.streams.snapshot() | {"silence": self.silence.snapshot(), "feed": self.feed.snapshot()}

    def restore(self, snapshot: Json) -> None:
        """A stream in Python saves the streams' part alone."""
        self.streams.restore(snapshot)
        self._is_catching_up = True
        if "feed" in snapshot:
            self.feed.restore(snapshot["feed"])
        if "silence" in snapshot:
            self.silence.restore(snapshot["silence"])

    def take(self, lines: list[str]) -> list[str]:
        """The output for these lines of input."""
        messages: list[Json] = []
        for batch in self.feed.read(lines):
            if self.only and batch.entities:
                batch = batch.at(np.flatnonzero(np.array(batch.entities) == self.only[0]))
            for new in self._unseen(batch) if batch.times is None and self._is_catching_up else [batch]:
                messages += self._messages(new) if len(new.values) else []
        return _as_lines(messages)

    def waited(self, seconds: float) -> list[str]:
        """The output once no line has come for so long."""
        self.report_repeats()
        if seconds < LEAST_SILENCE or not self._is_dated:
            return []
        now = str(pd.Timestamp.now().floor("s"))
        return _as_lines(list(self._notices(self.silence.waited(seconds, now))))

    def report_repeats(self) -> None:
        if self._is_catching_up and self._repeated and not self._held:
            self.say(f"Skipped {counted(self._repeated, 'row')} from before the restart.")
            self._repeated = 0

    def _messages(self, batch: FeedBatch) -> Iterator[Json]:
        values, first, ticks = batch.values, self.streams.n_rows, Ticks.of(batch.times)
        stamps = _as_stamps(batch.times) if batch.times is not None else range(first, first + len(values))
        names = batch.entities if self.is_fleet else None
        scored, verdicts, changes = self.streams.take(values, stamps, ticks, names, late=False)
        blanks, changes = np.isnan(values), changes[::-1]
        has_blanks, scores = blanks.any(1).tolist(), scored.scores.tolist()
        for row, (stamp, verdict) in enumerate(zip(stamps, verdicts, strict=True)):
            name = names[row] if names else None
            if self._is_catching_up:
                if verdict > BACK:
                    self._repeated += 1
                    continue
                self.report_repeats()
                self._is_catching_up = False
            if verdict >= BACK:
                self._remark(batch, row, str(verdict), f"{stamp} {_DISORDER[verdict]}")
            if verdict > BACK:
                continue
            if not math.isnan(scores[row]) and (stream := self.streams.stream_of(name)):
                clock = stream.model.clock
                tick = float(ticks.ticks[row]) if ticks and clock and clock.reads(ticks) else None
                if name not in self.silence.machines:
                    self.silence.expect(name, stream.model)
                machine = self.silence.machines[name]
                if verdict == AFTER_GAP and clock and tick and machine.tick and machine.stamp is not None:
                    count = counted(max(round((tick - machine.tick) / clock.step) - 1, 1), "row")
                    self._remark(batch, row, "gap", f"{stamp} comes after a gap of about {count}.")
                own = blanks[row, list(map(self.columns.index, machine.columns))] if has_blanks[row] else None
                yield from self._notices(self.silence.row(name, own, stamp, tick))
            if self.by_row:
                flag = {"is_anomaly": int(scores[row] > scored.thresholds[row])}
                yield {"time": stamp, **_entity(name), **flag, **self._about(scored, row)}
            while not self.by_row and changes and changes[-1][0] == row:
                event = changes.pop()[1]
                if event.reason is None:
                    yield {"event": "start", "time": stamp, **_entity(name), **self._about(scored, row)}
                elif stream := self.streams.stream_of(name):
                    yield _ending(event, name, stream)

    def _about(self, scored: Scored, row: int) -> Json:
        """A machine that is still learning has no scores."""
        score, threshold = float(scored.scores[row]), float(scored.thresholds[row])
        if math.isnan(score):
            return {"score": None, "threshold": None, "channels": []}
        return {"score": score, "threshold": threshold, "channels": _names(scored.blame[row], self.columns)}

    def _notices(self, notices: Iterator[Notice]) -> Iterator[Json]:
        """Where every line is to be a row, they become remarks."""
        for event, time, name, channels in notices:
            if not self.by_row:
                yield {"event": event, "time": time, **_entity(name), "channels": channels}
            else:
                change = "No data has come since" if event == "no_data" else "Data resumed at"
                self.say(f"{change} {time} for {listed(channels)}{f' of {name!r}' * (name is not None)}.")

    def _unseen(self, batch: FeedBatch) -> list[FeedBatch]:
        """Without stamps, a restart goes on with new rows, unless they begin as the series did."""
        self._held.append(batch)
        first, known = self.streams.first_rows, self.streams.n_rows
        if not self._repeated:
            values = np.concatenate([held.values for held in self._held])[: len(first)]
            if not np.array_equal(values, first[: len(values)], equal_nan=True):
                known = 0
            elif len(values) < len(first):
                return []
        batches = []
        for held in self._held:
            count = min(len(held.values), known - self._repeated)
            self._repeated += count
            batches.append(held.at(np.arange(count, len(held.values))))
        self._held = [] if self._repeated == known else [batch.at(np.arange(0))]
        if not self._held:
            self.report_repeats()
            self._is_catching_up = False
        return batches

    def _remark(self, batch: FeedBatch, row: int, kind: str, text: str) -> None:
        machine = f"for {batch.entities[row]!r}, " if batch.entities else ""
        self.remarks.note(int(batch.lines[row]), kind, machine + text)


def _ending(event: Event, name: Name, stream: Stream) -> Json:
    end, start, peak = map(as_json, (event.end, event.start, event.peak))
    about = {"score": event.score, "channels": _names(event.blame, stream.model.learned.columns)}
    stamps = {"time": end, **_entity(name), "start": start, "peak": peak}
    return {"event": "end", **stamps, **about, "reason": event.reason}


def _entity(name: Name) -> Json:
    return {} if name is None else {"entity": name}


def _names(blame: np.ndarray, columns: list[str]) -> list[str]:
    return [columns[channel] for channel in most_blamed(blame) if not math.isnan(blame[channel])]


def _as_stamps(times: pd.Index) -> list[Any]:
    """As JSON. A fleet's rows share their stamps, so each is spelled once."""
    codes, distinct = times.factorize()
    stamps = list(map(as_json, distinct))
    return [stamps[code] for code in codes.tolist()]


def _as_lines(messages: list[Json]) -> list[str]:
    return [json.dumps(message, allow_nan=False) for message in messages]
