"""Anomaly detection: the two protocols, the test figures and the predictions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import LABELLED_ROWS, read_fleet, read_table
from vi2d.data.containers import AnomalySplit, Dataset, Table
from vi2d.data.names import listed
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.anomaly.baselines import Baseline, baselines_of
from vi2d.tasks.anomaly.clock import Ticks
from vi2d.tasks.anomaly.events import with_entities, worst_first
from vi2d.tasks.anomaly.fitting import start_detector
from vi2d.tasks.anomaly.fleet import (
    Fleet,
    ScoredTable,
    can_train,
    judge,
    trainable,
    with_columns,
    with_reported_columns,
)
from vi2d.tasks.anomaly.metrics import detection_metrics, hit_rate
from vi2d.tasks.anomaly.model import BaseDetector, Detector, require_window
from vi2d.tasks.anomaly.notes import distrusted_table, drift_note, run_notes
from vi2d.tasks.anomaly.picture import picture_of
from vi2d.tasks.anomaly.report import METRICS, draw_events, draw_scores, worst_events
from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.base import Metrics, Result, Start, Task

_PUBLISHED_NOTE = (
    "Under protocol=published, the test scores help to set the threshold, and pa_f1 counts a whole event "
    "as found if one of its rows is flagged. Random scores do well on pa_f1, so compare it with the "
    "baseline called random."
)
_WHOLE_NOTE = (
    "After the test, the saved model learned from the whole file, except for rows that are labelled as "
    "anomalies or look like faults."
)


class AnomalyTask(Task[AnomalySplit, Table, Detector]):
    settings_class = AnomalySettings
    model_class = Detector
    length_key = "window"
    headline = "auc_pr"
    form = LABELLED_ROWS
    estimator = "AnomalyDetector"
    protocols = ("strict", "published")
    default_backbone, keys_of_vi2d = "vi2d_causal", ("backbone.", "head.", "task.plain")
    works_untrained = True

    title, metrics, picture_title = "Anomaly detection", METRICS, "Anomaly scores"
    shown = ("auc_pr", "f1", "event_recall", "false_alarm_rate", "pa_f1")
    variants = ("live",)
    draw, opening, highlights = (
        staticmethod(draw_scores),
        staticmethod(draw_events),
        staticmethod(worst_events),
    )

    comparable = (
        *("drift", "false_alarm_rate", "pattern_weight", "residual_weight", "network_weight", "smoothing"),
        *("context", "memory", "settle"),
    )
    ranked_note = (
        "This validation loss is the network's error in predicting rows. A lower loss does not always mean "
        "better detection."
    )

    _is_one_file = False

    def load(self) -> Dataset[AnomalySplit]:
        dataset, data = super().load(), self.config.data
        if self.config.protocol == "published":
            if data.entity_column:
                raise UserError(
                    "protocol=published joins all entities into one. Leave data.entity_column out."
                )
            readers = list(dataset.entities.values())
            entities = {dataset.name: lambda: _concatenated([read() for read in readers])}
            return replace(dataset, entities=entities, notes=[*dataset.notes, _PUBLISHED_NOTE])
        self._is_one_file = not (
            data.test or dataset.named or data.source.lower() == "demo" or self.settings.plain
        )
        dataset.notes += [_WHOLE_NOTE] * self._is_one_file
        if not data.entity_column:
            return dataset
        splits = {name: read() for name, read in dataset.entities.items()}
        # A machine with too few rows to be tested may still have enough to learn from.
        for name, split in splits.items():
            if (
                self._is_one_file
                and len(split.test)
                and not can_train(with_reported_columns(split.train), self.settings)
            ):
                splits[name] = AnomalySplit(_whole(split), split.test.rows(0, 0))
        kept = trainable({name: split.train for name, split in splits.items()}, self.settings, dataset.notes)
        own: dict[str, Callable[[], AnomalySplit]] = {
            name: partial(AnomalySplit, train, with_columns(splits[name].test, train.columns))
            for name, train in kept.items()
        }
        return replace(dataset, entities=own)

    def training_part(self, split: AnomalySplit) -> Table:
        if self.settings.plain and len(split.test):
            require_window(self.settings.window, len(split.test))
        return replace(split.train, labels=None)

    def all_rows(self, split: AnomalySplit) -> Table | None:
        if not (self._is_one_file and len(split.test)):
            return None
        whole = _whole(split)
        values = (
            whole.values if whole.labels is None else np.where(whole.labels[:, None], np.nan, whole.values)
        )
        # Blank or labelled rows at the end would leave nothing to set the threshold by.
        last = np.flatnonzero(~np.isnan(values).all(1)).max(initial=0)
        table = replace(whole, values=values, labels=None).rows(0, last + 1)
        return table if can_train(table, self.settings) else None

    def start(self, training: Table) -> Start[Detector]:
        return start_detector(self.config, training, self.processes)

    def additions(self, model: Detector) -> list[str]:
        used = {
            "a scorer of seasons, levels and patterns": not self.settings.plain,
            "smoothed scores": self.settings.smoothing,
        }
        return [name for name, is_on in used.items() if is_on]

    def evaluate(self, model: Detector, split: AnomalySplit) -> tuple[Result, pd.DataFrame]:
        published, train, test = self.config.protocol == "published", split.train, split.test
        if not len(test):
            return Result({self.headline: None}, {}), ScoredTable(
                None, test, Scored.blank(test.values.shape)
            ).rows()

        def tested(score: Baseline) -> Scored:
            scored = score(test)
            if not published:
                return scored
            return scored.with_threshold(self._published_threshold(score(train).scores, scored.scores))

        judged = ScoredTable(model, test, tested(lambda table: model.score(table.values, table.times)))
        baselines: dict[str, Metrics] = {}
        # Smoothing would lower the random scorer's point-adjusted F1, and so flatter the model.
        for name, baseline in baselines_of(model, train, smooth_random=not published):
            theirs = tested(baseline)
            baselines[name] = detection_metrics(theirs.scores, theirs.flags, test.labels)
        result = Result(_metrics(judged.scored, split), baselines)
        result.notes = run_notes(model, split) + drift_note(model, judged.scored.flags)
        # The published series is many joined together, and a bare network would read a window for every row.
        if not (published or self.config.is_bare):
            result.variants["live"] = _metrics(live_scores(model, test), split)
        self._list_events(result, model, split, judged)
        return result, judged.rows() if test.labels is None else judged.rows().assign(
            actual=test.labels.astype(int)
        )

    def predict_file(
        self, model: Detector, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        found, notes = self._judge_file(model, path)
        return with_entities({name: judged.rows() for name, judged in found.items()}), notes

    def predict_events(self, model: Detector, path: Path) -> tuple[pd.DataFrame, list[str]]:
        found, notes = self._judge_file(model, path)
        return with_entities({name: judged.events() for name, judged in found.items()}), notes

    def graph(self, model: Detector, level: float | None) -> Graph:
        if isinstance(model, Fleet):
            names = listed(list(model.detectors))
            raise UserError(f"This model has a network per entity. Name one with --entity: {names}.")
        return model.graph()

    def _judge_file(
        self, model: BaseDetector[Any] | Fleet, path: Path
    ) -> tuple[dict[Any, ScoredTable], list[str]]:
        like, data, columns = model.training_file(), self.config.data, model.learned.columns
        tables: dict[Any, Table] = {}
        if isinstance(model, Fleet) or data.entity_column or like.keys.entity_column:
            try:
                tables, notes = read_fleet(path, replace(data, entities=None), columns=columns, like=like)
            except UserError:
                if not data.entities or data.entity_column:
                    raise
        if not tables:  # or it is the file of the one machine that was named
            table, notes = read_table(
                path, replace(data, entities=None), regular=False, columns=columns, like=like
            )
            tables = {None: table}
        elif data.entities:
            if data.entities[0] not in tables:
                raise UserError(f"{path} has no rows of the entity {data.entities[0]!r}.")
            tables = {data.entities[0]: tables[data.entities[0]]}
        found = dict(judge(model, tables, notes))
        for name, (detector, table, scored) in found.items():
            own = [
                f"The column {table.columns[c]!r} is empty, so a fault in it cannot be detected"
                for c in np.flatnonzero(np.isnan(table.values).all(0))
            ]
            notes += [
                f"{name}: " * (name is not None) + note
                for note in own + drift_note(detector, scored.flags)
                if detector
            ]
        return found, notes

    def _list_events(self, result: Result, model: Detector, split: AnomalySplit, judged: ScoredTable) -> None:
        """Of the test rows; or of the whole file, where no label or second file says which part is clean."""
        if split.test.labels is None and not self.config.data.test and self.config.protocol == "strict":
            judged = ScoredTable.by(model, _whole(split))
            result.notes.append("events.csv ranks the events of the whole file, its training rows included.")
        result.picture, result.tables["events"] = picture_of(judged), worst_first(judged.events())
        if model.learned.distrusted:
            result.tables["distrusted"] = distrusted_table(model, split.train.timeline.stamps)

    def _published_threshold(self, *scores: np.ndarray) -> float:
        percent = 0.5 if self.config.data.source.lower() == "smd" else 1.0
        return float(np.percentile(np.concatenate(scores), 100 - percent))


def live_scores(model: BaseDetector[Any], table: Table) -> Scored:
    """Of rows that follow the training rows. Unlike a stream, it takes repeated stamps as they come."""
    ticks, clock = Ticks.of(table.times), model.clock
    if not (ticks and clock and clock.reads(ticks)):
        return model.live(table.values, np.zeros(len(table), np.int64), None, model.start())
    return model.live(table.values, clock.missed(ticks.ticks, clock.end), clock.wall(ticks), model.start())


def _concatenated(splits: list[AnomalySplit]) -> AnomalySplit:
    if len(splits) == 1:
        return splits[0]

    def joined(tables: list[Table]) -> Table:
        labels = [table.labels for table in tables if table.labels is not None]
        values = np.concatenate([table.values for table in tables])
        return Table(values, tables[0].columns, labels=np.concatenate(labels) if labels else None)

    return AnomalySplit(joined([split.train for split in splits]), joined([split.test for split in splits]))


def _whole(split: AnomalySplit) -> Table:
    train, test = split.train, split.test
    labels = (
        None if train.labels is None or test.labels is None else np.concatenate([train.labels, test.labels])
    )
    whole = Table(np.concatenate([train.values, test.values]), train.columns, labels=labels)
    if train.timeline.is_stamped:
        whole.timeline = replace(train.timeline, stamps=train.timeline.stamps.append(test.timeline.stamps))
    return whole


def _metrics(scored: Scored, split: AnomalySplit) -> Metrics:
    metrics = detection_metrics(scored.scores, scored.flags, split.test.labels)
    return metrics | ({"hit_rate": hit_rate(scored.blame, split.culprits)} if split.culprits else {})
