"""How well scores and flags match the labels."""

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

from vi2d.data.containers import Culprits
from vi2d.tasks.anomaly.vus import events_of, volumes
from vi2d.tasks.base import Metrics

MAX_BUFFER = 100
_LABELLED = ("auc_pr", "auc_roc", "vus_pr", "vus_roc", "precision", "recall", "f1", "event_recall", "pa_f1")


def detection_metrics(scores: np.ndarray, threshold: float, labels: np.ndarray | None) -> Metrics:
    """Scores above the threshold are flags. With no labelled anomaly, only the alarm rate is defined."""
    flags = scores > threshold
    metrics: Metrics = {**dict.fromkeys(_LABELLED), "alarm_rate": float(flags.mean())}
    if labels is None or not labels.any():
        return metrics
    if not labels.all():
        metrics["auc_pr"] = float(average_precision_score(labels, scores))
        metrics["auc_roc"] = float(roc_auc_score(labels, scores))
        metrics["vus_pr"], metrics["vus_roc"] = volumes(scores, labels, MAX_BUFFER)
    events = events_of(labels)
    found = np.array([flags[start:stop].any() for start, stop in events])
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
    }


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
