"""The volume under the range-based ROC and PR surfaces (Paparrizos et al. 2022), as TSB-AD computes it."""

import numpy as np

THRESHOLDS = 250


def events_of(labels: np.ndarray) -> np.ndarray:
    """(events, 2): the start and stop of each run of true labels, stop excluded."""
    return np.flatnonzero(np.diff(labels.astype(np.int8), prepend=0, append=0)).reshape(-1, 2)


def volumes(scores: np.ndarray, labels: np.ndarray, max_buffer: int) -> tuple[float, float]:
    """(VUS-PR, VUS-ROC): the areas averaged over buffers of 0 to `max_buffer` steps. Needs both classes."""
    count, events = len(scores), events_of(labels)
    thresholds = np.sort(scores)[::-1][np.linspace(0, count - 1, THRESHOLDS).astype(int)]
    # A row is flagged by this threshold and every later one, which turns each curve into a cumulative sum.
    first_flag = np.searchsorted(-thresholds, -scores)

    def flagged(rows: np.ndarray | slice, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(first_flag[rows], weights, THRESHOLDS).cumsum()

    n_flagged, hits = flagged(slice(None)), flagged(labels)
    areas = []
    for buffer in range(max_buffer + 1):
        rows, soft_labels = _buffer_labels(labels, events, buffer)
        soft_hits = flagged(rows, soft_labels)
        true_positives, positives = hits + soft_hits, hits[-1] + soft_hits / 2
        found = _share_found(first_flag, events, buffer // 2)
        recall = np.minimum(true_positives / positives, 1) * found
        false_rate = (n_flagged - true_positives) / (count - positives)
        area_pr = np.diff(recall, prepend=0) @ (true_positives / n_flagged)
        x, y = np.r_[0, false_rate, 1], np.r_[0, recall, 1]
        areas.append((area_pr, np.diff(x) @ (y[1:] + y[:-1]) / 2))
    vus_pr, vus_roc = np.mean(areas, axis=0)
    return float(vus_pr), float(vus_roc)


def _buffer_labels(labels: np.ndarray, events: np.ndarray, buffer: int) -> tuple[np.ndarray, np.ndarray]:
    """The normal rows near an event, and their soft labels."""
    distances = np.arange(1, buffer // 2 + 1)
    rows = np.concatenate([events[:, :1] - distances, events[:, 1:] - 1 + distances]).ravel()
    weights = np.tile(np.sqrt(1 - distances / max(buffer, 1)), 2 * len(events))
    keep = (rows >= 0) & (rows < len(labels))
    keep[keep] = ~labels[rows[keep]]
    near, position = np.unique(rows[keep], return_inverse=True)
    return near, np.minimum(np.bincount(position, weights[keep]), 1)


def _share_found(first_flag: np.ndarray, events: np.ndarray, reach: int) -> np.ndarray:
    """Per threshold, the share of widened events that hold a flag. Those that overlap count as one."""
    starts, stops = np.maximum(events[:, 0] - reach, 0), events[:, 1] + reach
    apart = starts[1:] >= stops[:-1]
    merged = zip(starts[np.r_[True, apart]], stops[np.r_[apart, True]], strict=True)
    firsts = [first_flag[start:stop].min() for start, stop in merged]
    return np.bincount(firsts, minlength=THRESHOLDS).cumsum() / len(firsts)
