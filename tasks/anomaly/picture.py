"""What the report and the plot draw of one machine, as JSON."""

from typing import Any

import numpy as np
import pandas as pd

from vi2d.tasks.anomaly.events import most_blamed
from vi2d.tasks.anomaly.fleet import ScoredTable
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.vus import events_of

SCORE_POINTS, LABELLED_EVENTS, BLAMED_CHANNELS = 1000, 500, 8
LISTED_EVENTS, DRAWN_EVENTS, EVENT_POINTS = 20, 6, 160
ROWS_AROUND, LEAST_SHARE = 40, 0.15

Json = dict[str, Any]


def picture_of(judged: ScoredTable) -> Json:
    """A point is the highest score of its rows, or of those that are flagged, so that no alarm is lost."""
    _, table, scored = judged
    scores, flags, stamps = scored.scores, scored.flags, table.timeline.stamps
    starts, points = _points(scores + flags * scores.max(), SCORE_POINTS)
    shares = (scored.blame[flags] / scores[flags, None]).sum(0) / max(1, flags.sum())
    events = judged.events().assign(rows=events_of(flags).tolist())
    worst = events.nlargest(LISTED_EVENTS, "score").to_dict("records") if len(events) else []
    return {
        "n_rows": len(scores),
        "rows": starts.tolist(),
        "scores": scores[points].round(5).tolist(),
        "threshold": scored.thresholds[points].round(5).tolist(),
        "n_found": len(events),
        "worst": [_event(judged, event, place < DRAWN_EVENTS) for place, event in enumerate(worst)],
        "span": [str(stamp) for stamp in stamps[[0, -1]]],
        "times": _times(stamps[starts]),
        "events": [] if table.labels is None else events_of(table.labels)[:LABELLED_EVENTS].tolist(),
        "blame": [
            [table.columns[i], float(shares[i])]
            for i in np.argsort(-shares)[:BLAMED_CHANNELS]
            if shares[i] > 0
        ],
    }


def _event(judged: ScoredTable, event: dict[Any, Any], is_drawn: bool) -> Json:
    (start, stop), stamps = event["rows"], judged.table.timeline.stamps
    blame = judged.scored.blame[start:stop].sum(0, np.float64)
    shares = {int(channel): float(blame[channel] / blame.sum()) for channel in most_blamed(blame)}
    found: Json = {key: str(event[key]) for key in ("start", "end", "peak")}
    found |= {
        "score": float(event["score"]),
        "reason": event["reason"] if isinstance(event["reason"], str) else None,
        "channels": [[judged.table.columns[channel], share] for channel, share in shares.items()],
    }
    if is_drawn:
        around = max(ROWS_AROUND, stop - start)
        rows = slice(max(0, start - 2 * around), stop + around)
        drawn = [
            channel for place, channel in enumerate(shares) if not place or shares[channel] >= LEAST_SHARE
        ]
        found["flagged"] = _times(stamps[[start, stop - 1]])["x"]
        found["sensors"] = [_sensor(judged, channel, rows) for channel in drawn]
    return found


def _sensor(judged: ScoredTable, channel: int, rows: slice) -> Json:
    """Its readings and its expected range, in the user's units. A point is the furthest of its rows."""
    detector, table, scored = judged
    assert isinstance(detector, Detector)
    name, is_total = table.columns[channel], channel in detector.learned.totals
    mean, unit, values = (
        detector.learned.mean[channel],
        detector.learned.unit[channel],
        table.values[rows, channel],
    )
    if is_total:
        values = (
            detector.readings(table.values[rows], None if table.times is None else table.times[rows]).scaled[
                :, channel
            ]
            * unit
            + mean
        )
    lines = {"values": values}
    if scored.expected is not None and scored.leeway is not None:
        expected, leeway = (
            scored.expected[rows, channel].astype(float) * unit + mean,
            scored.leeway[rows, channel] * unit,
        )
        lines |= {"low": expected - leeway, "high": expected + leeway}
    _, points = _points(
        np.nan_to_num(np.abs(values - lines.get("low", mean) / 2 - lines.get("high", mean) / 2)), EVENT_POINTS
    )
    rounded = {
        key: [None if np.isnan(x) else float(f"{x:.9g}") for x in line[points]] for key, line in lines.items()
    }
    return {
        "name": name + " (rise per row)" * is_total,
        **_times(table.timeline.stamps[rows][points]),
        **rounded,
    }


def _points(heights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the highest row of each of up to `most` stretches."""
    starts = np.arange(0, len(heights), size := -(-len(heights) // most))
    return starts, starts + np.pad(heights, (0, -len(heights) % size), constant_values=-1).reshape(
        -1, size
    ).argmax(1)


def _times(stamps: pd.Index) -> Json:
    """The time axis of a chart.

    x: numbers to draw them at, which for dates are the seconds since 1970 on the local clock.
    """
    if isinstance(stamps, pd.DatetimeIndex):
        return {"dated": True, "x": (stamps.tz_localize(None).as_unit("us").asi8 / 1e6).tolist()}
    return {"dated": False, "x": stamps.to_numpy(dtype=float).tolist()}
