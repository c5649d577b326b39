"""Anomaly detection in hindsight and live, beside its baselines, as means per family of series.

    python scripts/experiments/live_detection.py smd
    python scripts/experiments/live_detection.py FOLDER --faulty 0.02

A folder holds `index.csv`, with the columns family, name and train_rows, and `<family>/<name>.csv.gz` for
each series: its channels, `label`, and perhaps `timestamp`.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from vi2d.data import LABELLED_ROWS, AnomalySplit, DataConfig, Table, Timeline, load
from vi2d.runs.compose import compose
from vi2d.runs.keys import Keys, parse_arguments
from vi2d.tasks.anomaly.baselines import distances_of, scorers_of
from vi2d.tasks.anomaly.fitting import validation_scores
from vi2d.tasks.anomaly.metrics import delays, flag_metrics
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.scorer.plain import fixed_threshold
from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.anomaly.scorer.smoothing import smooth
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.task import AnomalyTask, live_scores
from vi2d.training.processes import launched

SHOWN = ("auc_pr", "false_alarm_rate", "false_events", "event_recall")
LONGEST_FAULT = 40


def series_in(source: str) -> Iterator[tuple[str, str, AnomalySplit]]:
    """Family, name and rows. SMD's families are its three groups of machines."""
    if not Path(source).is_dir():
        for name, read in load(DataConfig(source), LABELLED_ROWS, "anomaly").entities.items():
            yield name.rpartition("-")[0] if source == "smd" else source, name, read()
        return
    for entry in pd.read_csv(Path(source, "index.csv")).to_dict("records"):
        rows = pd.read_csv(Path(source, entry["family"], f"{entry['name']}.csv.gz"))
        labels, timeline = rows.pop("label").to_numpy() > 0, Timeline.numbered(len(rows))
        if "timestamp" in rows:
            stamps = rows.pop("timestamp")
            timeline = Timeline(pd.Index(stamps if stamps.dtype.kind in "if" else pd.to_datetime(stamps)))
        table, border = Table(rows.to_numpy(float), list(rows), timeline, labels), entry["train_rows"]
        yield entry["family"], entry["name"], AnomalySplit(table.rows(0, border), table.rows(border, None))


def with_faults(table: Table, share: float) -> Table:
    """Short stretches of a fifth of the channels are shifted or noisy by 3 to 30 deviations, or frozen."""
    random, values, left = np.random.default_rng(0), table.values.copy(), round(share * len(table))
    deviation = np.nanstd(values, axis=0)
    while left > 0:
        length = min(left, int(random.integers(1, LONGEST_FAULT + 1)))
        channels = random.choice(len(deviation), -(-len(deviation) // 5), replace=False)
        cells = np.ix_(random.integers(len(values) - length) + np.arange(length), channels)
        size = 3 * 10 ** random.random() * deviation[channels] * random.choice([-1, 1], len(channels))
        noise = random.normal(size=(length, len(channels)))
        values[cells] = [values[cells] + size, values[cells] + size * noise, values[cells][0]][
            random.integers(3)
        ]
        left -= length
    return replace(table, values=values)


def scorings(model: Detector, split: AnomalySplit, ablations: bool) -> Iterator[tuple[str, Scored, Scored]]:
    """Each method's name, and the test rows in hindsight and live."""
    train, test = split.train, split.test
    for name, scorer in [("vi2d", model.scorer), *(scorers_of(model, train) if ablations else ())]:
        model.scorer = scorer
        yield name, model.score(test.values, test.times), live_scores(model, test)

    def mahalanobis(live: State | None) -> Scored:
        distance, settings = distances_of(model, train)["mahalanobis"], model.settings
        usual, scores = (
            smooth(
                distance(model.readings(part.values, part.times).scaled)[:, None], settings.smoothing, live
            )
            for part in (train, test)
        )
        threshold = fixed_threshold(validation_scores(usual[:, 0], train.values), settings.false_alarm_rate)
        return Scored(scores[:, 0], np.full(len(scores), threshold), scores)

    yield "mahalanobis", mahalanobis(None), mahalanobis(State())


def measure(
    split: AnomalySplit, keys: Keys, faulty: float
) -> tuple[dict[tuple[str, ...], float], np.ndarray]:
    """Figures by (method, way, metric), and vi2d's and Mahalanobis's live delays where both find an event."""
    labels = split.test.labels
    assert labels is not None
    split = replace(split, train=with_faults(split.train, faulty))
    with launched() as processes:
        task = AnomalyTask(compose({"task": "anomaly", **keys}), processes)
        model, _ = task.fit(task.training_part(split))
    figures: dict[tuple[str, ...], float] = {}
    waits = {}
    for method, *ways in scorings(model, split, ablations=not faulty):
        for way, scored in zip(("hindsight", "live"), ways, strict=True):
            metrics = flag_metrics(scored.flags, labels)
            metrics["auc_pr"] = average_precision_score(labels, scored.scores)
            figures |= {(method, way, key): float(metrics[key] or 0) for key in SHOWN}
        waits[method] = delays(ways[1].flags, labels)
    pairs = np.c_[waits["vi2d"], waits["mahalanobis"]]
    return figures, pairs[~np.isnan(pairs).any(1)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", help="a folder, or a named set such as smd")
    parser.add_argument("keys", nargs="*", metavar="key=value", help="settings, as for `vi2d run`")
    parser.add_argument("--faulty", type=float, default=0.0, help="the share of training rows to spoil")
    options = parser.parse_intermixed_args()
    figures, pairs = {}, []
    for family, name, split in series_in(options.source):
        figures[family, name], waits = measure(split, parse_arguments(options.keys), options.faulty)
        pairs.append(waits)
    by_series = pd.DataFrame(figures)
    means = by_series.T.groupby(level=0).mean().T
    means = means.assign(families=means.mean(axis=1), series=by_series.mean(axis=1))
    print(means.round(3).to_string())
    ours, theirs = np.median(both := np.concatenate(pairs), axis=0)
    print(
        f"Median live delay on the {len(both)} events that both find: vi2d {ours:g}, Mahalanobis {theirs:g}"
    )


if __name__ == "__main__":
    main()
