import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from sklearn.metrics import f1_score, precision_score, recall_score

from vi2d.data import Culprits
from vi2d.tasks.anomaly.metrics import detection_metrics, hit_rate
from vi2d.tasks.anomaly.vus import events_of, volumes


def volumes_by_definition(scores, labels, max_buffer):
    count, events, areas = len(scores), events_of(labels), []
    thresholds = sorted(scores, reverse=True)
    for buffer in range(max_buffer + 1):
        soft, widened = labels.astype(float), []
        for start, stop in events:
            for distance in range(1, buffer // 2 + 1):
                for row in (start - distance, stop - 1 + distance):
                    if 0 <= row < count:
                        soft[row] = min(1, soft[row] + np.sqrt(1 - distance / buffer))
            low, high = max(0, start - buffer // 2), stop + buffer // 2
            if widened and low < widened[-1][1]:
                low = widened.pop()[0]
            widened.append((low, high))
        curve = []
        for rank in np.linspace(0, count - 1, 250).astype(int):
            flags = scores >= thresholds[rank]
            hits, positives = soft[flags].sum(), labels.sum() + soft[flags & ~labels].sum() / 2
            recall = min(hits / positives, 1) * np.mean([flags[low:high].any() for low, high in widened])
            curve.append((recall, hits / flags.sum(), (flags.sum() - hits) / (count - positives)))
        recall, precision, false_rate = np.array(curve).T
        areas.append(
            (np.diff(recall, prepend=0) @ precision, trapezoid([0, *recall, 1], [0, *false_rate, 1]))
        )
    return np.mean(areas, axis=0)


def random_case(seed):
    random = np.random.default_rng(seed)
    labels = np.repeat(random.random(20) < 0.25, 4)
    labels[[0, 40]] = seed % 2, not seed % 2
    return (random.normal(size=80) + labels).round(1), labels


@given(st.integers(0, 1000))
def test_vus_equals_its_definition(seed):
    scores, labels = random_case(seed)
    assert volumes(scores, labels, 6) == pytest.approx(volumes_by_definition(scores, labels, 6))


def test_vus_equals_the_values_from_tsb_ad(real_data):
    reference = real_data.parent / "reference" / "anomaly_metrics.jsonl"
    if not reference.exists():
        pytest.skip("no reference values beside the data")
    cases = [json.loads(line) for line in reference.read_text().splitlines()]
    assert len(cases) == 5
    for case in cases:
        scores = np.array(case["scores"])
        labels = np.zeros(len(scores), dtype=bool)
        for start, stop in case["events"]:
            labels[start:stop] = True
        metrics = detection_metrics(scores, scores > 0, labels)
        found = (*volumes(scores, labels, case["max_buffer"]), metrics["auc_pr"], metrics["auc_roc"])
        assert found == pytest.approx(
            [case[key] for key in ("vus_pr", "vus_roc", "auc_pr", "auc_roc")], abs=1e-7
        )


@given(st.integers(0, 1000))
def test_point_metrics_equal_scikit_learns(seed):
    scores, labels = random_case(seed)
    metrics = detection_metrics(scores, scores > 0.5, labels)
    for key, peer in {"precision": precision_score, "recall": recall_score, "f1": f1_score}.items():
        assert metrics[key] == pytest.approx(peer(labels, scores > 0.5))


def test_one_flag_finds_its_whole_event_only_under_point_adjustment():
    labels = np.array([0, 1, 1, 1, 1, 0, 0, 1, 1, 0], dtype=bool)
    scores = np.array([0, 0, 1, 0, 0, 0, 1, 0, 0, 0.0])
    metrics = detection_metrics(scores, scores > 0.5, labels)
    assert metrics["f1"] == pytest.approx(2 / 8)
    assert metrics["pa_f1"] == pytest.approx(8 / 11)
    assert metrics["event_recall"] == 0.5


@pytest.mark.parametrize(
    ("labels", "more"),
    [(None, {}), (np.zeros(4, dtype=bool), {"false_alarm_rate": 0.25, "false_events": 250})],
)
def test_labels_without_an_anomaly_leave_only_the_alarm_rates(labels, more):
    metrics = detection_metrics(np.arange(4.0), np.arange(4) > 2, labels)
    assert {key: value for key, value in metrics.items() if value is not None} == {"alarm_rate": 0.25} | more


def test_hit_rate_counts_known_channels_among_the_most_blamed():
    blame = np.array([[9, 0, 0, 0], [0, 3, 2, 1.0]])
    assert hit_rate(blame, [Culprits(0, 1, (0,)), Culprits(1, 2, (1, 3))]) == 0.75


def test_the_live_measures_on_a_case_counted_by_hand():
    labels, flags = (
        np.array([cell == "x" for cell in row]) for row in ("..xxxx....xx...xxx..", "x...xxx.xx....xx....")
    )
    metrics = detection_metrics(flags.astype(float), flags, labels)
    assert metrics["false_alarm_rate"] == pytest.approx(5 / 11)
    assert metrics["false_events"] == pytest.approx(1000 * 2 / 11)
    assert (metrics["event_recall"], metrics["delay"]) == (pytest.approx(2 / 3), 1)
