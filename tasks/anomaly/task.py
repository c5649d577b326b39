"""Anomaly detection: the two protocols, the test figures and the predictions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data import LABELLED_ROWS, read_table
from vi2d.data.containers import AnomalySplit, Dataset, Table
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.anomaly.baselines import Baseline, baselines_of
from vi2d.tasks.anomaly.events import blame_columns, event_table, events_in
from vi2d.tasks.anomaly.fitting import start_detector
from vi2d.tasks.anomaly.graph import detector_graph
from vi2d.tasks.anomaly.metrics import detection_metrics, hit_rate
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.notes import distrusted_table, drift_note, run_notes
from vi2d.tasks.anomaly.report import METRICS, draw_scores, picture_of
from vi2d.tasks.anomaly.scorer.scoring import Scored
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.anomaly.stream import Stream
from vi2d.tasks.base import Metrics, Result, Start, Task

_PUBLISHED_NOTE = (
    "protocol=published: the test scores help to set the threshold, and pa_f1 counts a whole event as found "
    "for one flag. Random scores do well on it, so read it beside the random row."
)


class AnomalyTask(Task[AnomalySplit, Table, Detector]):
    settings_class = AnomalySettings
    model_class = Detector
    length_key = "window"
    headline = "auc_pr"
    form = LABELLED_ROWS
    estimator = "AnomalyDetector"
    protocols = ("strict", "published")

    title, metrics, picture_title = "Anomaly detection", METRICS, "Anomaly scores"
    shown = ("auc_pr", "f1", "event_recall", "false_alarm_rate", "pa_f1")
    variants = ("live",)
    draw = staticmethod(draw_scores)

    comparable = (
        *("drift", "false_alarm_rate", "pattern_weight", "residual_weight", "smoothing"),
        *("context", "memory", "settle"),
    )
    ranked_note = "This validation loss is the error of reconstruction: a lower one need not detect better."

    def load(self) -> Dataset[AnomalySplit]:
        dataset = super().load()
        if self.config.protocol == "strict":
            return dataset
        readers = list(dataset.entities.values())
        entities = {dataset.name: lambda: _concatenated([read() for read in readers])}
        return replace(dataset, entities=entities, notes=[*dataset.notes, _PUBLISHED_NOTE])

    def training_part(self, split: AnomalySplit) -> Table:
        if len(split.test) < self.settings.window:
            raise UserError(
                f"There are {len(split.test)} test rows, but a window of {self.settings.window} needs "
                f"{self.settings.window} rows. Lower task.window, or bring more data."
            )
        return replace(split.train, labels=None)

    def start(self, training: Table) -> Start[Detector]:
        return start_detector(self.config, training, self.processes)

    def evaluate(self, model: Detector, split: AnomalySplit) -> tuple[Result, pd.DataFrame]:
        published, train, test = self.config.protocol == "published", split.train, split.test

        def tested(score: Baseline) -> Scored:
            scored = score(test)
            if not published:
                return scored
            return scored.with_threshold(self._published_threshold(score(train).scores, scored.scores))

        scored = tested(lambda table: model.score(table.values, table.times))
        baselines: dict[str, Metrics] = {}
        # Smoothing would lower the random scorer's point-adjusted F1, and so flatter the model.
        for name, baseline in baselines_of(model, train, smooth_random=not published):
            theirs = tested(baseline)
            baselines[name] = detection_metrics(theirs.scores, theirs.flags, test.labels)
        result = Result(_metrics(scored, split), baselines)
        result.notes = run_notes(model, split) + drift_note(model, scored.flags)
        if not published:  # its series is many joined together, which never ran live
            live, _ = Stream(model).take(test.values, test.timeline.stamps, test.times)
            result.variants["live"] = _metrics(live, split)
        self._list_events(result, model, split, scored)

        predictions = _row_table(model, test, scored)
        if test.labels is not None:
            predictions["actual"] = test.labels.astype(int)
        return result, predictions

    def predict_file(
        self, model: Detector, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        table, scored, notes = self._score_file(model, path)
        return _row_table(model, table, scored), notes

    def graph(self, model: Detector, level: float | None) -> Graph:
        return detector_graph(model)

    def predict_events(self, model: Detector, path: Path) -> tuple[pd.DataFrame, list[str]]:
        table, scored, notes = self._score_file(model, path)
        return event_table(events_in(scored, table.timeline.stamps), table.columns), notes

    def _score_file(self, model: Detector, path: Path) -> tuple[Table, Scored, list[str]]:
        like = model.training_file()
        table, notes = read_table(
            path, self.config.data, regular=False, columns=model.learned.columns, like=like
        )
        for channel in np.flatnonzero(np.isnan(table.values).all(axis=0)):
            notes.append(f"The column {table.columns[channel]!r} is empty, so a fault in it cannot show")
        scored = model.score(table.values, table.times)
        return table, scored, notes + drift_note(model, scored.flags)

    def _list_events(self, result: Result, model: Detector, split: AnomalySplit, scored: Scored) -> None:
        """Of the test rows; or of the whole file, where no label or second file says which part is clean."""
        table, data = split.test, self.config.data
        if table.labels is None and not data.test and self.config.protocol == "strict":
            table = _whole(split)
            scored = model.score(table.values, table.times)
            result.notes.append("events.csv ranks the events of the whole file, its training rows included.")
        events = event_table(events_in(scored, table.timeline.stamps), table.columns)
        events = events.sort_values("score", ascending=False, kind="stable")
        result.picture, result.tables["events"] = picture_of(table, scored, events), events
        if model.learned.distrusted:
            result.tables["distrusted"] = distrusted_table(model, split.train.timeline.stamps)

    def _published_threshold(self, *scores: np.ndarray) -> float:
        percent = 0.5 if self.config.data.source.lower() == "smd" else 1.0
        return float(np.percentile(np.concatenate(scores), 100 - percent))


def _concatenated(splits: list[AnomalySplit]) -> AnomalySplit:
    if len(splits) == 1:
        return splits[0]

    def joined(tables: list[Table]) -> Table:
        labels = [table.labels for table in tables if table.labels is not None]
        values = np.concatenate([table.values for table in tables])
        return Table(values, tables[0].columns, labels=np.concatenate(labels) if labels else None)

    return AnomalySplit(joined([split.train for split in splits]), joined([split.test for split in splits]))


def _whole(split: AnomalySplit) -> Table:
    values, timeline = np.concatenate([split.train.values, split.test.values]), split.train.timeline
    if not timeline.is_stamped:
        return Table(values, split.train.columns)
    stamps = timeline.stamps.append(split.test.timeline.stamps)
    return Table(values, split.train.columns, replace(timeline, stamps=stamps))


def _metrics(scored: Scored, split: AnomalySplit) -> Metrics:
    metrics = detection_metrics(scored.scores, scored.flags, split.test.labels)
    return metrics | ({"hit_rate": hit_rate(scored.blame, split.culprits)} if split.culprits else {})


def _row_table(model: Detector, table: Table, scored: Scored) -> pd.DataFrame:
    columns = {"time": table.timeline.stamps, "score": scored.scores, "is_anomaly": scored.flags.astype(int)}
    columns |= blame_columns(scored.blame, model.learned.columns, scored.scores)
    return pd.DataFrame(columns | ({"threshold": scored.thresholds} if model.follows else {}))
