"""Anomaly detection's part of the report: what its metrics mean, and the picture of the scores."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.data.containers import Table
from vi2d.pages.charts import Mark, bar_chart, legend, line_chart
from vi2d.pages.page import element, figure, remark
from vi2d.pages.scores import Glossary, Metric
from vi2d.tasks.anomaly.vus import events_of

PICTURE_POINTS, PICTURE_EVENTS, PICTURE_CHANNELS = 1000, 500, 8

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
        "hit_rate": Metric("Hit rate", 1, "The share of an event's known channels among those most blamed"),
        "alarm_rate": Metric("Alarm rate", 0, "The share of rows that are flagged"),
    }
)


def picture_of(table: Table, scores: np.ndarray, blame: np.ndarray, threshold: float) -> dict[str, Any]:
    """A point is the highest score of its rows, so that no alarm is lost. Blame is over flagged rows."""
    starts = np.arange(0, len(scores), -(-len(scores) // PICTURE_POINTS))
    flags = scores > threshold
    shares = (blame[flags] / scores[flags, None]).sum(0) / max(1, flags.sum())
    return {
        "n_rows": len(scores),
        "rows": starts.tolist(),
        "scores": np.maximum.reduceat(scores, starts).round(5).tolist(),
        "threshold": threshold,
        "span": [str(stamp) for stamp in table.timeline.stamps[[0, -1]]],
        "events": [] if table.labels is None else events_of(table.labels)[:PICTURE_EVENTS].tolist(),
        "blame": [
            [table.columns[i], float(shares[i])]
            for i in np.argsort(-shares)[:PICTURE_CHANNELS]
            if shares[i] > 0
        ],
    }


def draw_scores(picture: dict[str, Any]) -> Markup:
    rows, scores = np.array(picture["rows"]), np.array(picture["scores"], dtype=float)
    threshold, last = picture["threshold"], picture["n_rows"] - 1
    # Each event is a rectangle of the chart's full height; the NaN parts it from the next.
    edges = [edge for start, stop in picture["events"] for edge in (start, start, stop - 1, stop - 1, np.nan)]
    heights = [-np.inf, np.inf, np.inf, -np.inf, np.nan] * len(picture["events"])
    marks = [
        Mark("Labelled anomaly", edges, heights, "event", "area"),
        Mark("Score", rows, scores, "model"),
        Mark("Flagged", rows, np.where(scores > threshold, scores, np.nan), "alarm"),
        Mark("Threshold", [0, last], [threshold, threshold], "alarm", "dashed"),
    ]
    positive = scores[scores > 0]
    logarithmic = len(positive) > 0 and bool(positive.max() > 100 * positive.min())
    ends = [(0.0, picture["span"][0]), (last, picture["span"][1])]
    notes = [f"{picture['n_rows']:,} test rows."]
    if len(rows) <= last:
        notes.append(f"Each point is the highest score of {rows[1] - rows[0]:,} rows.")
    if logarithmic:
        notes.append("The scale is logarithmic.")
    blame = bar_chart(picture["blame"], written=lambda share: f"{share:.0%}")
    return element(
        "div",
        legend(marks),
        line_chart("The anomaly score of each test row", marks, 220, ends, logarithmic),
        remark(" ".join(notes)),
        figure("Channels to blame: their share of the flagged rows' scores", blame)
        if picture["blame"]
        else remark("No row is flagged."),
    )
