"""Changing a fitted detector: rows to take as normal, and another rate of false alarms."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from vi2d.data.containers import Table
from vi2d.errors import UserError
from vi2d.tasks.anomaly.fleet import Fleet, detectors_of
from vi2d.tasks.anomaly.model import BaseDetector, Detector
from vi2d.tasks.anomaly.scorer.scoring import Scorer
from vi2d.tasks.anomaly.scorer.taught import MOST_ROWS, examples_of


def mark_normal(model: BaseDetector[Any], table: Table) -> None:
    """Rows that are usual already change nothing."""
    if not isinstance(scorer := (model := _current(model)).scorer, Scorer):
        raise UserError(
            "A detector with the papers' recipe cannot have rows marked as normal. Train a detector "
            "without preset=paper."
        )
    readings, fitted = model.readings(table.values, table.times), scorer.fitted
    untaught = Scorer(
        model.settings, model.learned.sensors, replace(fitted, taught=fitted.taught[:0]), scorer.predict
    )
    measured, scored = (
        untaught.measure(readings, untaught.start(), hindsight=True),
        untaught.hindsight(readings),
    )
    blamed = scored.flags[:, None] & (scored.blame >= scored.blame.max(1, keepdims=True))
    # A long stretch settles, but each of its rows is to be known again.
    departures = measured.rest - measured.levels[:, :1].sum(0)
    examples = examples_of(measured.rest, departures, blamed, fitted.evidence.deviations * measured.units)
    model.keep(replace(fitted, taught=np.concatenate([fitted.taught, examples])[-MOST_ROWS:]))


def set_false_alarm_rate(model: BaseDetector[Any] | Fleet, rate: float) -> None:
    if not isinstance(rate, Real):
        raise UserError(f"The rate must be a number such as 0.001, but is {rate!r}.")
    detectors = list(map(_current, detectors_of(model).values()))
    settings = replace(model.settings, false_alarm_rate=float(rate))
    for part in (model, *detectors):
        part.settings, part.config = settings, replace(part.config, task=settings)
    for detector in detectors:
        detector.keep(detector.scorer.fitted)


def _current(model: BaseDetector[Any]) -> Detector:
    if not isinstance(model, Detector):
        raise UserError(
            "This detector was saved by an earlier release, and cannot be changed. Train it again."
        )
    return model
