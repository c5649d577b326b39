"""What each metric means, and tables of metrics with the best of each column marked."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from markupsafe import Markup

from vi2d.runs.labels import format_metric
from vi2d.runs.report.page import best, element, table
from vi2d.tasks.base import Metrics


class Metric(NamedTuple):
    """direction: 1 if higher is better, -1 if lower is, and 0 if neither."""

    title: str
    direction: int
    meaning: str


_METRICS = {
    "auc_pr": Metric("AUC-PR", 1, "Average precision over all thresholds"),
    "auc_roc": Metric("AUC-ROC", 1, "The chance that an anomalous row outscores a normal one"),
    "vus_pr": Metric("VUS-PR", 1, "AUC-PR that is lenient at the edges of events"),
    "vus_roc": Metric("VUS-ROC", 1, "AUC-ROC that is lenient at the edges of events"),
    "precision": Metric("Precision", 1, "The share of flagged rows that are anomalous"),
    "recall": Metric("Recall", 1, "The share of anomalous rows that are flagged"),
    "f1": Metric("F1", 1, "The harmonic mean of precision and recall"),
    "event_recall": Metric("Event recall", 1, "The share of events with at least one flag"),
    "pa_f1": Metric("PA-F1", 1, "F1 when one flag counts for its whole event, which flatters random scores"),
    "hit_rate": Metric("Hit rate", 1, "The share of an event's known channels among those most blamed"),
    "alarm_rate": Metric("Alarm rate", 0, "The share of rows that are flagged"),
    "mse": Metric("MSE", -1, "Mean squared error, in standard deviations of the training rows"),
    "mae": Metric("MAE", -1, "Mean absolute error, in standard deviations of the training rows"),
    "n_windows": Metric("Windows", 0, "The number of test windows"),
    "coverage": Metric("Coverage", 0, "The share of test values inside the interval"),
    "smape": Metric("sMAPE", -1, "Symmetric mean absolute percentage error"),
    "mase": Metric("MASE", -1, "Mean absolute error over that of the seasonal naive forecast in training"),
    "owa": Metric("OWA", -1, "The mean of sMAPE and MASE, each over that of naive2"),
    "accuracy": Metric("Accuracy", 1, "The share of cases labelled correctly"),
    "balanced_accuracy": Metric(
        "Balanced accuracy", 1, "The mean over classes of the share labelled correctly"
    ),
    "log_loss": Metric("Log loss", -1, "The mean negative logarithm of the true class's probability"),
}


def metric(key: str) -> Metric:
    return _METRICS.get(key, Metric(key, 0, key))


def metric_header(key: str) -> Markup:
    title, direction, meaning = metric(key)
    return element("abbr", title + {1: " ↑", -1: " ↓", 0: ""}[direction], title=meaning)


def best_value(key: str, values: Iterable[float | None]) -> float | None:
    """None where nothing can be called best: the metric has no direction, or fewer than two values."""
    direction, known = metric(key).direction, [value for value in values if value is not None]
    return max(known, key=lambda value: direction * value) if direction and len(known) > 1 else None


def metric_cell(value: float | None, winner: float | None) -> str:
    """Values that read the same share the mark."""
    text = format_metric(value)
    return best(text) if winner is not None and text == format_metric(winner) else text


def defined_keys(rows: Iterable[Metrics]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key, value in row.items() if value is not None))


def comparison(rows: Mapping[str, Metrics]) -> Markup:
    """One row per method, and one column per metric that any of them has."""
    keys = defined_keys(rows.values())
    winners = {key: best_value(key, (row.get(key) for row in rows.values())) for key in keys}
    return table(
        ["", *map(metric_header, keys)],
        ([name, *(metric_cell(row.get(key), winners[key]) for key in keys)] for name, row in rows.items()),
    )
