"""Anomaly detection's part of the report: its events, what its metrics mean, and its scores."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.pages.charts import Mark, bar_chart, date_ticks, legend, line_chart
from vi2d.pages.figures import format_metric
from vi2d.pages.page import columns, element, figure, remark, section
from vi2d.pages.page import table as table_of
from vi2d.pages.scores import Glossary, Metric
from vi2d.tasks.anomaly.picture import DRAWN_EVENTS, LISTED_EVENTS, Json

PRINTED_EVENTS = 5
_ENDINGS = {
    "recovered": "The readings then returned to normal.",
    "settled": "The readings did not return, and became the new normal.",
    "gap": "It ended because readings were missing.",
    None: "It lasts to the last row.",
}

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
            "False events",
            -1,
            "Runs of flagged rows that overlap no anomaly, per 1,000 normal rows",
        ),
        "delay": Metric(
            "Delay",
            -1,
            "The median number of rows from an event's start to its first flag, among the events that "
            "are found",
        ),
        "hit_rate": Metric(
            "Hit rate", 1, "The share of the channels known to cause an event that the model blames most"
        ),
        "alarm_rate": Metric("Alarm rate", 0, "The share of rows that are flagged"),
    }
)


def ranked(pictures: dict[str, Json]) -> list[tuple[str, Json]]:
    """The events that the pictures list, worst first, each with its machine."""
    events = [(name, event) for name, picture in pictures.items() for event in picture.get("worst", [])]
    return sorted(events, key=lambda pair: -pair[1]["score"])


def worst_events(pictures: dict[str, Json], most: int = PRINTED_EVENTS) -> tuple[str, list[list[str]]]:
    """A title, and a table under its header. It is empty where nothing was found."""
    worst, count = ranked(pictures)[:most], sum(picture.get("n_found", 0) for picture in pictures.values())
    rows = [["Entity", "Start", "End", "Ended", "Channels to blame", "Score"]] * bool(worst)
    for name, event in worst:
        blamed = ", ".join(f"{channel} {share:.0%}" for channel, share in event["channels"] if share >= 0.05)
        rows.append(
            [
                name,
                event["start"],
                event["end"],
                event["reason"] or "not yet",
                blamed,
                format_metric(event["score"]),
            ]
        )
    title = f"The {len(worst)} worst of {count:,} events" if count > len(worst) else "Events, worst first"
    return title, [row[len(pictures) == 1 :] for row in rows]


def draw_events(pictures: dict[str, Json]) -> Markup | None:
    title, rows = worst_events(pictures, LISTED_EVENTS)
    if not rows:
        is_earlier = any(picture.get("n_found") for picture in pictures.values())  # an earlier release's
        return None if is_earlier else section("Events", element("p", "No row is flagged."))
    drawn = [(name, event) for name, event in ranked(pictures) if "sensors" in event][:DRAWN_EVENTS]
    return section(
        title,
        table_of(rows[0], rows[1:], len(rows[0]) - 1),
        *(_draw_event(f"{name}: " * (len(pictures) > 1), event) for name, event in drawn),
    )


def _draw_event(machine: str, event: Json) -> Markup:
    (start, end), charts = event["flagged"], []
    for sensor in event["sensors"]:
        x = np.array(sensor["x"])
        marks = [
            Mark("Flagged", [start, start, end, end], [-np.inf, np.inf, np.inf, -np.inf], "alarm", "area")
        ]
        if "low" in sensor:
            low, high = np.array([sensor["low"], sensor["high"]], float)
            known = ~np.isnan(low)
            outline = np.r_[x[known], x[known][::-1]], np.r_[low[known], high[known][::-1]]
            marks.append(Mark("Expected range", *outline, "model", "area"))
        marks.append(Mark("Reading", x, sensor["values"], "ink"))
        ticks = date_ticks(x[0], x[-1], 3 if len(event["sensors"]) > 1 else 5) if sensor["dated"] else None
        charts.append(
            figure(sensor["name"], line_chart(f"{sensor['name']} around the event", marks, 130, ticks))
        )
    when = event["start"] + f" to {event['end']}" * (event["end"] != event["start"])
    text = (
        f"Its score reached {format_metric(event['score'])} at {event['peak']}. {_ENDINGS[event['reason']]}"
    )
    return element("div", element("h3", machine + when), remark(text), columns(*charts), legend(marks))


def draw_scores(picture: dict[str, Any]) -> Markup | None:
    if not picture:
        return None
    rows, scores = np.array(picture["rows"]), np.array(picture["scores"], dtype=float)
    threshold, last = np.broadcast_to(picture["threshold"], len(rows)), picture["n_rows"] - 1
    # Each event is a rectangle of the chart's full height; the NaN parts it from the next.
    edges = [edge for start, stop in picture["events"] for edge in (start, start, stop - 1, stop - 1, np.nan)]
    heights = [-np.inf, np.inf, np.inf, -np.inf, np.nan] * len(picture["events"])
    x, ticks = rows, [(0.0, picture["span"][0]), (last, picture["span"][1])]
    if picture.get("times", {}).get("dated"):
        x = np.array(picture["times"]["x"])
        edges, ticks = list(np.interp(edges, rows, x)), date_ticks(x[0], x[-1], 5)
    marks = [
        Mark("Labelled anomaly", edges, heights, "event", "area"),
        Mark("Score", x, scores, "model"),
        Mark("Flagged", x, np.where(scores > threshold, scores, np.nan), "alarm"),
        Mark("Threshold", x, threshold, "muted", "dashed"),
    ]
    positive = scores[scores > 0]
    logarithmic = len(positive) > 0 and bool(positive.max() > 100 * positive.min())
    notes = [f"{picture['n_rows']:,} rows, scored in hindsight."]
    if len(rows) <= last:
        notes.append(f"Each point is the highest score of {rows[1] - rows[0]:,} rows.")
    if logarithmic:
        notes.append("The scale is logarithmic.")
    blame = bar_chart(picture["blame"], written=lambda share: f"{share:.0%}")
    return element(
        "div",
        legend(marks),
        line_chart("The anomaly score of each row", marks, 220, ticks, logarithmic),
        remark(" ".join(notes)),
        figure("Channels to blame: their share of the flagged rows' scores", blame)
        if picture["blame"]
        else None,
    )
