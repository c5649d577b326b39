"""A detector for each machine of a long table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from torch import nn

from vi2d.data.containers import Table
from vi2d.data.names import listed
from vi2d.errors import UserError
from vi2d.tasks.anomaly.events import blame_columns, event_table, events_in
from vi2d.tasks.anomaly.fitting import fewest_rows, require_enough, without_network
from vi2d.tasks.anomaly.model import BaseDetector, Detector
from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.model import TaskModel

UNJUDGED = (
    "The entity {} now reports a column that it lacked in training. To have that column scored, train the "
    "model again."
)


@dataclass(frozen=True)
class FleetLearned:
    """What a fleet knows of its data. columns: those of any machine."""

    columns: list[str]


class Fleet(TaskModel[FleetLearned]):
    """Each machine's detector has the columns that it reported in training."""

    def __init__(self, detectors: Mapping[str, Detector]) -> None:
        first = next(iter(detectors.values()))
        columns = dict.fromkeys(name for one in detectors.values() for name in one.learned.columns)
        order = {name: place for place, name in enumerate(first.findings.readings)}
        super().__init__(
            first.config, FleetLearned(sorted(columns, key=lambda name: order.get(name, len(order))))
        )
        self.settings: AnomalySettings = first.settings
        self.detectors, self.findings = dict(detectors), first.findings
        self.members = nn.ModuleList(detectors.values())

    def places_of(self, detector: BaseDetector[Any]) -> np.ndarray | slice:
        """Its columns among the fleet's."""
        own, columns = detector.learned.columns, self.learned.columns
        return slice(None) if own == columns else np.array([columns.index(name) for name in own])

    def learned_from(self, table: Table) -> Detector | None:
        """A detector with no network for a new machine, or None where its rows are too few."""
        table = with_reported_columns(table)
        return without_network(self.config, table) if can_train(table, self.settings) else None


def detectors_of(model: BaseDetector[Any] | Fleet) -> Mapping[Any, BaseDetector[Any]]:
    """By machine. A lone one is named None."""
    return model.detectors if isinstance(model, Fleet) else {None: model}


class ScoredTable(NamedTuple):
    """One machine's rows in hindsight. Without a detector, they have no scores."""

    detector: BaseDetector[Any] | None
    table: Table
    scored: Scored

    @classmethod
    def by(cls, detector: BaseDetector[Any], table: Table) -> "ScoredTable":
        table = with_columns(table, detector.learned.columns)
        return cls(detector, table, detector.score(table.values, table.times))

    def events(self, stamps: pd.Index | None = None) -> pd.DataFrame:
        """Oldest first. stamps: in place of the table's."""
        if self.detector is None:
            return event_table([], self.table.columns)
        stamps, blur = (
            self.table.timeline.stamps if stamps is None else stamps,
            4 * self.detector.settings.smoothing,
        )
        return event_table(
            events_in(self.scored, stamps, self.detector.settle, round(blur)), self.table.columns
        )

    def rows(self) -> pd.DataFrame:
        scored = self.scored
        columns = {
            "time": self.table.timeline.stamps,
            "score": scored.scores,
            "is_anomaly": scored.flags.astype(int),
        }
        columns |= blame_columns(scored.blame, self.table.columns, scored.scores)
        follows = self.detector is None or self.detector.follows
        return pd.DataFrame(columns | ({"threshold": scored.thresholds} if follows else {}))


def judge(
    model: BaseDetector[Any] | Fleet, tables: Mapping[Any, Table], notes: list[str]
) -> Iterator[tuple[Any, ScoredTable]]:
    """Each machine of a fleet by its own detector. A new one learns from the rows that it is judged on."""
    new, short = [], []
    for name, table in tables.items():
        if not isinstance(model, Fleet):
            yield name, ScoredTable.by(model, table)
        elif name in model.detectors:
            if set(with_reported_columns(table).columns) - set(model.detectors[name].learned.columns):
                notes.append(UNJUDGED.format(repr(name)))
            yield name, ScoredTable.by(model.detectors[name], table)
        elif detector := model.learned_from(table):
            new.append(name)
            yield name, ScoredTable.by(detector, table)
        else:
            short.append(name)
            yield name, ScoredTable(None, table, Scored.blank(table.values.shape))
    notes += [
        f"These entities are new, so what is normal for each was learned from its own rows: {listed(new)}."
    ] * bool(new)
    notes += [f"These entities are new, and have too few rows to be scored: {listed(short)}."] * bool(short)


def trainable(tables: Mapping[str, Table], settings: AnomalySettings, notes: list[str]) -> dict[str, Table]:
    """The machines that have rows enough, each with the columns that it reports."""
    own = {name: with_reported_columns(table) for name, table in tables.items()}
    kept = {name: table for name, table in own.items() if can_train(table, settings)}
    needed = f"the {fewest_rows(settings)} rows with values that task.window={settings.window} needs"
    if not kept:
        raise UserError(f"No entity has {needed}. Lower task.window, or bring more data.")
    if short := [name for name in tables if name not in kept]:
        notes.append(f"These entities get no model, since they lack {needed}: {listed(short)}.")
    if fewer := [name for name, table in kept.items() if table.columns != tables[name].columns]:
        notes.append(
            "These entities never report some columns, and are scored on their other columns: "
            f"{listed(fewer)}."
        )
    return kept


def can_train(table: Table, settings: AnomalySettings) -> bool:
    try:
        require_enough(table, settings)
    except UserError:
        return False
    return True


def with_reported_columns(table: Table) -> Table:
    is_empty = np.isnan(table.values).all(0)
    return with_columns(
        table, [name for name, empty in zip(table.columns, is_empty, strict=True) if not empty]
    )


def with_columns(table: Table, columns: list[str]) -> Table:
    if columns == table.columns:
        return table
    return replace(table, values=table.values[:, list(map(table.columns.index, columns))], columns=columns)
