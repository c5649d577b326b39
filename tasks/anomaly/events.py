"""Runs of flagged rows as events, and the tables that users get of rows and of events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.anomaly.vus import events_of

BLAMED_CHANNELS = 3

Stamps: TypeAlias = pd.Index | Sequence[Any]


@dataclass
class Event:
    """One run of flagged rows.

    start, end, peak: the stamps of its first, last and highest row. blame: (channels,), over its rows.
    reason: why it ended: "recovered", "settled" or "gap"; or None if it lasts to the last row.
    """

    start: Any
    end: Any
    peak: Any
    score: float
    blame: np.ndarray
    n_rows: int = 1
    reason: str | None = None

    @classmethod
    def of(cls, scored: Scored, stamps: Stamps, start: int, stop: int) -> "Event":
        peak, blame = start + int(scored.scores[start:stop].argmax()), scored.blame[start:stop]
        when = stamps[start], stamps[stop - 1], stamps[peak]
        return cls(*when, float(scored.scores[peak]), blame.sum(0, np.float64), stop - start)

    def followed_by(self, later: "Event") -> "Event":
        highest, n_rows = later if later.score > self.score else self, self.n_rows + later.n_rows
        return Event(self.start, later.end, highest.peak, highest.score, self.blame + later.blame, n_rows)

    def close(self, scored: Scored, rows: slice, settle: int | None) -> None:
        """End the event, and record why it ended.

        rows: those around its end. settle: the length at which the threshold gives in, if it ever does.
        """
        if (settle and self.n_rows >= settle) or (
            scored.settling is not None and scored.settling[rows].any()
        ):
            self.reason = "settled"
        elif scored.unseen is not None and scored.unseen[rows, self.blame.argmax()].any():
            self.reason = "gap"
        else:
            self.reason = "recovered"


def events_in(scored: Scored, stamps: Stamps, settle: int | None, blur: int = 0) -> list[Event]:
    """Of a whole series, in the order of time. blur: the rows by which smoothing may move an end."""
    events = []
    for start, stop in events_of(scored.flags).tolist():
        events.append(Event.of(scored, stamps, start, stop))
        if stop < len(stamps):
            events[-1].close(scored, slice(max(start + 1, stop - blur), stop + blur + 1), settle)
    return events


def most_blamed(blame: np.ndarray) -> np.ndarray:
    """(..., channels) -> the places of the highest few, the highest first."""
    return np.argsort(-blame, axis=-1)[..., :BLAMED_CHANNELS]


def blame_columns(blame: np.ndarray, columns: list[str], totals: np.ndarray | None = None) -> dict[str, Any]:
    """channel_1 and so on for (rows, channels); with the rows' `totals`, each followed by its share.

    A channel whose blame is NaN was not judged, and is not named.
    """
    names, rows, found = np.array(columns, dtype=object), np.arange(len(blame)), {}
    for place, channels in enumerate(most_blamed(blame).T, 1):
        found[f"channel_{place}"] = np.where(np.isnan(blame[rows, channels]), None, names[channels])
        if totals is not None:
            found[f"share_{place}"] = (blame[rows, channels] / totals).round(3)
    return found


def event_table(events: Iterable[Event], columns: list[str], is_live: bool = False) -> pd.DataFrame:
    """The events as the table that users get, with a row for each.

    is_live: whether more rows will come, so that an event which lasts to the last row has no end.
    """
    events = list(events)
    blame = np.array([event.blame for event in events]).reshape(-1, len(columns))
    table = pd.DataFrame(
        {name: [getattr(event, name) for event in events] for name in ("start", "end", "peak", "score")}
        | blame_columns(blame, columns, blame.sum(1))
        | {"reason": pd.Series([event.reason for event in events], dtype="str" if events else object)}
    )
    is_open = np.array([event.reason is None for event in events], bool)
    table["reason"] = table["reason"].mask(is_open)
    return table.assign(end=table["end"].mask(is_open)) if is_live and is_open.any() else table


def with_entities(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    """The tables of a fleet's machines as one, with `entity` first. A lone machine is named None."""
    if None in tables:
        return tables[None]
    filled = {name: table for name, table in tables.items() if len(table)} or dict(list(tables.items())[:1])
    joined = pd.concat(filled, names=["entity"]).reset_index(0).reset_index(drop=True)
    return joined[[*(name for name in joined if name != "reason"), *["reason"] * ("reason" in joined)]]


def worst_first(events: pd.DataFrame) -> pd.DataFrame:
    return events.sort_values("score", ascending=False, kind="stable", ignore_index=True)
