"""Anomaly detection's part of the report: what its metrics mean, and the picture of the scores."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from vi2d.data.containers import Table
from vi2d.pages.charts import Mark, bar_chart, legend, line_chart
from vi2d.pages.figures import format_metric
from vi2d.pages.page import element, figure, remark
from vi2d.pages.page import table as table_of
from vi2d.pages.scores import Glossary, Metric
from vi2d.tasks.anomaly.scorer.scoring import Scored
from vi2d.tasks.anomaly.vus import events_of

PICTURE_POINTS, PICTURE_EVENTS, PICTURE_CHANNELS, LISTED_EVENTS = 1000, 500, 8, 20

METRICS = Glossary(
    {
        "auc_pr": Metric("AUC-PR", 1, "Average precision over all thresholds"),
        "auc_roc": Metric("AUC-ROC", 1, "The chance that an anomalous row outscores a normal one"),
        "vus_pr": Metric("VUS-PR", 1, "AUC-PR that is lenient at the edges of events"),
        "vus_roc": Metric("VUS-ROC", 1, "AUC-ROC that is lenient at the edges of events"),
        "precision": Metric("Precision", 1, "The share of flagged rows that are anomalous"),
        "recall": Metric("Recall", 1, "The share of anomalous rows that are flagged"),
        "f1": Metric("F1", 1, "The harmonic mean of precision and recall"),
        "event_recall": Metric("Event recall", 1, "The share of events with at least one flag"),
        "pa_f1": Metric(
            "PA-F1", 1, "F1 when one flag counts for its whole event, which flatters random scores"
        ),
        "false_alarm_rate": Metric("False alarms", -1, "The share of normal rows that are flagged"),
        "false_events": Metric(
            "False events", -1, "Runs of flagged rows that touch no anomaly, per 1,000 normal rows"
        ),
        "delay": Metric(
            "Delay", -1, "The median rows from an event's start to its first flag, if it is found"
        ),
        "hit_rate": Metric("Hit rate", 1, "The share of an event's known channels among those most blamed"),
        "alarm_rate": Metric("Alarm rate", 0, "The share of rows that are flagged"),
    }
)


def picture_of(table: Table, scored: Scored, found: pd.DataFrame) -> dict[str, Any]:
    """found: the events, highest first. Blame is over flagged rows.

    A point is the highest of its rows, or of those that are flagged, so that no alarm is lost.
    """
    scores, flags = scored.scores, scored.flags
    starts = np.arange(0, len(scores), size := -(-len(scores) // PICTURE_POINTS))
    rank = np.pad(scores + flags * scores.max(), (0, -len(scores) % size), constant_values=-1)
    points = starts + rank.reshape(-1, size).argmax(1)
    shares = (scored.blame[flags] / scores[flags, None]).sum(0) / max(1, flags.sum())
    return {
        "n_rows": len(scores),
        "rows": starts.tolist(),
        "scores": scores[points].round(5).tolist(),
        "threshold": scored.thresholds[points].round(5).tolist(),
        "n_found": len(found),
        "found": [_event_row(event) for event in found.head(LISTED_EVENTS).to_dict("records")],
        "span": [str(stamp) for stamp in table.timeline.stamps[[0, -1]]],
        "events": [] if table.labels is None else events_of(table.labels)[:PICTURE_EVENTS].tolist(),
        "blame": [
            [table.columns[i], float(shares[i])]
            for i in np.argsort(-shares)[:PICTURE_CHANNELS]
            if shares[i] > 0
        ],
    }


def _event_row(event: dict[Any, Any]) -> list[str]:
    places = [key.removeprefix("channel_") for key in event if key.startswith("channel_")]
    blamed = [(event[f"channel_{place}"], event[f"share_{place}"]) for place in places]
    return [
        *(str(event[key]) for key in ("start", "end", "peak")),
        ", ".join(f"{name} {share:.0%}" for name, share in blamed),
        format_metric(event["score"]),
    ]


def draw_scores(picture: dict[str, Any]) -> Markup:
    rows, scores = np.array(picture["rows"]), np.array(picture["scores"], dtype=float)
    threshold, last = np.broadcast_to(picture["threshold"], len(rows)), picture["n_rows"] - 1
    # Each event is a rectangle of the chart's full height; the NaN parts it from the next.
    edges = [edge for start, stop in picture["events"] for edge in (start, start, stop - 1, stop - 1, np.nan)]
    heights = [-np.inf, np.inf, np.inf, -np.inf, np.nan] * len(picture["events"])
    marks = [
        Mark("Labelled anomaly", edges, heights, "event", "area"),
        Mark("Score", rows, scores, "model"),
        Mark("Flagged", rows, np.where(scores > threshold, scores, np.nan), "alarm"),
        Mark("Threshold", rows, threshold, "muted", "dashed"),
    ]
    positive = scores[scores > 0]
    logarithmic = len(positive) > 0 and bool(positive.max() > 100 * positive.min())
    ends = [(0.0, picture["span"][0]), (last, picture["span"][1])]
    notes = [f"{picture['n_rows']:,} rows, scored in hindsight."]
    if len(rows) <= last:
        notes.append(f"Each point is the highest score of {rows[1] - rows[0]:,} rows.")
    if logarithmic:
        notes.append("The scale is logarithmic.")
    blame = bar_chart(picture["blame"], written=lambda share: f"{share:.0%}")
    return element(
        "div",
        legend(marks),
        line_chart("The anomaly score of each row", marks, 220, ends, logarithmic),
        remark(" ".join(notes)),
        _event_list(picture) if picture.get("found") else None,
        figure("Channels to blame: their share of the flagged rows' scores", blame)
        if picture["blame"]
        else remark("No row is flagged."),
    )


def _event_list(picture: dict[str, Any]) -> Markup:
    count, listed = picture["n_found"], picture["found"]
    title = (
        f"The {len(listed)} highest of {count:,} events" if count > len(listed) else "Events, highest first"
    )
    return figure(title, table_of(["Start", "End", "Peak", "Channels to blame", "Score"], listed, 4))
