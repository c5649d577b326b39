"""Runs of flagged rows as events, and the tables that users get of rows and of events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi2d.tasks.anomaly.scorer.scoring import Scored
from vi2d.tasks.anomaly.vus import events_of

BLAMED_CHANNELS = 3


@dataclass
class Event:
    """start, end, peak: the stamps of its first, last and highest row. blame: (channels,), over its rows."""

    start: Any
    end: Any
    peak: Any
    score: float
    blame: np.ndarray
    is_open: bool = False

    def followed_by(self, later: "Event") -> "Event":
        highest = later if later.score > self.score else self
        return Event(
            self.start, later.end, highest.peak, highest.score, self.blame + later.blame, later.is_open
        )


def events_in(scored: Scored, stamps: pd.Index | Sequence[Any]) -> list[Event]:
    """In the order of time."""
    events = []
    for start, stop in events_of(scored.flags).tolist():
        peak, blame = (
            start + int(scored.scores[start:stop].argmax()),
            scored.blame[start:stop].sum(0, np.float64),
        )
        events.append(Event(stamps[start], stamps[stop - 1], stamps[peak], float(scored.scores[peak]), blame))
    return events


def most_blamed(blame: np.ndarray) -> np.ndarray:
    """(..., channels) -> the places of the highest few, the highest first."""
    return np.argsort(-blame, axis=-1)[..., :BLAMED_CHANNELS]


def blame_columns(blame: np.ndarray, columns: list[str], totals: np.ndarray | None = None) -> dict[str, Any]:
    """channel_1 and so on for (rows, channels); with the rows' `totals`, each followed by its share."""
    names, rows, found = np.array(columns, dtype=object), np.arange(len(blame)), {}
    for place, channels in enumerate(most_blamed(blame).T, 1):
        found[f"channel_{place}"] = names[channels]
        if totals is not None:
            found[f"share_{place}"] = (blame[rows, channels] / totals).round(3)
    return found


def event_table(events: Iterable[Event], columns: list[str]) -> pd.DataFrame:
    """An event that is still open has no end."""
    events = list(events)
    blame = np.array([event.blame for event in events]).reshape(-1, len(columns))
    table = pd.DataFrame(
        {name: [getattr(event, name) for event in events] for name in ("start", "end", "peak", "score")}
        | blame_columns(blame, columns, blame.sum(1))
    )
    is_open = np.array([event.is_open for event in events], bool)
    return table.assign(end=table["end"].mask(is_open)) if is_open.any() else table
