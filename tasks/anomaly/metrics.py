"""How well scores and flags match the labels."""

import numpy as np

from vi2d.data.containers import Culprits
from vi2d.tasks.anomaly.vus import events_of, volumes
from vi2d.tasks.base import Metrics

MAX_BUFFER = 100
_LABELLED = (
    *("auc_pr", "auc_roc", "vus_pr", "vus_roc", "precision", "recall", "f1", "event_recall", "pa_f1"),
    *("false_alarm_rate", "false_events", "delay"),
)


def detection_metrics(scores: np.ndarray, flags: np.ndarray, labels: np.ndarray | None) -> Metrics:
    """Without labels only the alarm rate is defined, and with no anomaly among them only the false alarms."""
    metrics = flag_metrics(flags, labels)
    if labels is not None and labels.any() and not labels.all():
        from sklearn.metrics import average_precision_score, roc_auc_score  # slow to import

        metrics["auc_pr"] = float(average_precision_score(labels, scores))
        metrics["auc_roc"] = float(roc_auc_score(labels, scores))
        metrics["vus_pr"], metrics["vus_roc"] = volumes(scores, labels, MAX_BUFFER)
    return metrics


def flag_metrics(flags: np.ndarray, labels: np.ndarray | None) -> Metrics:
    """Those that need no scores; the others are None."""
    metrics: Metrics = {**dict.fromkeys(_LABELLED), "alarm_rate": float(flags.mean())}
    if labels is not None and not labels.all():
        false_events = np.isnan(delays(labels, flags)).sum()
        metrics["false_alarm_rate"] = float(flags[~labels].mean())
        metrics["false_events"] = float(1000 * false_events / (~labels).sum())
    if labels is None or not labels.any():
        return metrics
    events, waits = events_of(labels), delays(flags, labels)
    found = ~np.isnan(waits)
    hits, false_alarms, positives = (
        int((flags & labels).sum()),
        int((flags & ~labels).sum()),
        int(labels.sum()),
    )
    # Point adjustment: one flag marks its whole event as found.
    adjusted_hits = int(np.diff(events)[found].sum())
    return metrics | {
        "precision": hits / (hits + false_alarms) if flags.any() else None,
        "recall": hits / positives,
        "f1": 2 * hits / (hits + false_alarms + positives),
        "event_recall": float(found.mean()),
        "pa_f1": 2 * adjusted_hits / (adjusted_hits + false_alarms + positives),
        "delay": float(np.median(waits[found])) if found.any() else None,
    }


def delays(flags: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(events,): the rows from the start of each run of labels to its first flag, or NaN if it has none."""
    starts, stops = events_of(labels).T
    flagged = np.append(np.flatnonzero(flags), len(flags))
    first = flagged[np.searchsorted(flagged, starts)]
    return np.where(first < stops, first - starts, np.nan)


def hit_rate(blame: np.ndarray, culprits: list[Culprits]) -> float | None:
    """Over events with k known channels, the mean share of them among the k most blamed.

    blame: (rows, channels), summed over each event's rows.
    """
    rates = [
        np.isin(np.argsort(-blame[start:stop].sum(0), kind="stable")[: len(channels)], channels).mean()
        for start, stop, channels in culprits
        if channels and start < min(stop, len(blame))
    ]
    return float(np.mean(rates)) if rates else None
