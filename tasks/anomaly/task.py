"""Anomaly detection: the two protocols, the test figures and the predictions."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import LABELLED_ROWS, read_table
from vi2d.data.containers import AnomalySplit, Dataset, Table
from vi2d.errors import UserError
from vi2d.tasks.anomaly.baselines import fit_baselines
from vi2d.tasks.anomaly.fitting import start_detector, threshold_of
from vi2d.tasks.anomaly.metrics import detection_metrics, hit_rate
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.report import METRICS, draw_scores, picture_of
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.base import Metrics, Result, Start, Task
from vi2d.tasks.frames import frame

BLAMED_CHANNELS = 3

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
    shown = ("auc_pr", "auc_roc", "vus_pr", "f1", "event_recall", "pa_f1")
    draw = staticmethod(draw_scores)

    comparable = ("drift", "false_alarm_rate", "pattern_weight", "residual_weight", "smoothing")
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
        published, labels = self.config.protocol == "published", split.test.labels
        scores, blame = model.score(split.test.values, self.processes)
        threshold = model.learned.threshold
        if published:
            threshold = self._published_threshold(model.score(split.train.values, self.processes)[0], scores)
        metrics = detection_metrics(scores, threshold, labels)
        if split.culprits:
            metrics["hit_rate"] = hit_rate(blame, split.culprits)

        train, test = model.scaled(split.train.values), model.scaled(split.test.values)
        baselines: dict[str, Metrics] = {}
        # Smoothing would lower the random scorer's point-adjusted F1, and so flatter the model.
        for name, baseline in fit_baselines(model, train, not published).items():
            on_train, on_test = baseline(train), baseline(test)
            if published:
                limit = self._published_threshold(on_train, on_test)
            else:
                limit = threshold_of(on_train, train, self.settings.false_alarm_rate)
            baselines[name] = detection_metrics(on_test, limit, labels)

        predictions = _table(model, split.test, scores, blame, threshold)
        if labels is not None:
            predictions["actual"] = labels.astype(int)
        notes = _notes(model, split) + _drift_note(model, scores > threshold)
        return Result(
            metrics, baselines, picture_of(split.test, scores, blame, threshold), notes
        ), predictions

    def predict_file(
        self, model: Detector, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        like = model.training_file()
        table, notes = read_table(
            path, self.config.data, regular=False, columns=model.learned.columns, like=like
        )
        for channel in np.flatnonzero(np.isnan(table.values).all(axis=0)):
            notes.append(f"The column {table.columns[channel]!r} is empty, so a fault in it cannot show")
        (scores, blame), threshold = model.score(table.values, self.processes), model.learned.threshold
        return _table(model, table, scores, blame, threshold), notes + _drift_note(model, scores > threshold)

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


def _notes(model: Detector, split: AnomalySplit) -> list[str]:
    notes = []
    if model.learned.common_scale and model.config.task.scale == "auto":
        notes.append("The data looks normalised, so its channels keep their common scale; see task.scale.")
    if len(model.learned.sensors) < len(model.learned.columns):
        notes.append("Channels that only switch between 0 and 1 are read as commands, and count for little.")
    if split.test.labels is None:
        notes.append("The test rows have no labels, so only the alarm rate is defined.")
    elif not split.test.labels.any():
        notes.append("The test labels hold no anomaly, so only the alarm rate is defined.")
    if split.train.labels is not None and (count := int(split.train.labels.sum())):
        notes.append(
            f"{count} training rows are labelled anomalous. Training reads no label and takes them as normal."
        )
    return notes


def _drift_note(model: Detector, flags: np.ndarray) -> list[str]:
    if flags.mean() <= model.config.task.false_alarm_rate + 1 / 3:
        return []
    return [
        "Over a third of the rows are flagged. If most are normal, the series has moved since training: "
        "train on later rows, or flag only sudden changes with task.pattern_weight=0 task.residual_weight=0."
    ]


def _table(
    model: Detector, table: Table, scores: np.ndarray, blame: np.ndarray, threshold: float
) -> pd.DataFrame:
    columns: list[tuple[str, Any]] = [
        ("time", table.timeline.stamps),
        ("score", scores),
        ("is_anomaly", (scores > threshold).astype(int)),
    ]
    names, rows = np.array(model.learned.columns, dtype=object), np.arange(len(scores))
    for place, channels in enumerate(np.argsort(-blame, axis=1)[:, :BLAMED_CHANNELS].T, 1):
        columns += [
            (f"channel_{place}", names[channels]),
            (f"share_{place}", (blame[rows, channels] / scores).round(3)),
        ]
    return frame(columns)
