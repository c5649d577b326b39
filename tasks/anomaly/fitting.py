"""From training rows to a detector: its scale, its scorer, and the objective of its network."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import torch

from vi2d.data.containers import Table
from vi2d.data.scaling import fill_forward, mean_and_deviation, require_observed
from vi2d.errors import UserError
from vi2d.tasks.anomaly.clock import Clock, Ticks
from vi2d.tasks.anomaly.model import Detector, Learned, checksum_of
from vi2d.tasks.anomaly.notes import fitting_notes
from vi2d.tasks.anomaly.objective import objective_of
from vi2d.tasks.anomaly.scale import (
    COMMON_UNIT,
    are_counts,
    commands,
    looks_normalised_but_for,
    mean_and_unit,
    running_totals,
    with_rates,
)
from vi2d.tasks.anomaly.scorer.calibration import ScorerFitter, training_rows
from vi2d.tasks.anomaly.scorer.departures import JUST_MISSING
from vi2d.tasks.anomaly.scorer.distrust import share_of, wild_cells
from vi2d.tasks.anomaly.scorer.plain import PlainFitted
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.anomaly.vus import events_of
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.training.processes import Processes
from vi2d.training.seeding import seeded

LEAST_CHANGE = 0.02


def start_detector(config: Config, table: Table, processes: Processes) -> Start[Detector]:
    """With `train.max_steps=0` the detector is ready as it is."""
    if config.task.plain:
        return _start_plain(config, table, processes)
    model, fitting, totals = with_scorer(config, table)
    past, leads = fitting.latest.past, model.predictor.leads
    known = past.held[: fitting.n_train]
    if model.changes is not None and config.train.max_steps != 0:
        for lead in range(1, min(leads + 1, len(known))):
            model.changes[:, lead - 1] = torch.from_numpy(
                (known[lead:] - known[:-lead]).std(0) + LEAST_CHANGE
            )

    def calibrate() -> None:
        fitted = fitting.fitted(model.predictor if config.train.max_steps != 0 else None, leads)
        model.keep(replace(fitted, state=fitted.state | totals))
        model.notes += fitting_notes(model, table)

    if config.train.max_steps == 0:
        calibrate()
    return Start(
        model,
        objective_of(model, past.held, past.status < JUST_MISSING, fitting.n_train, processes),
        calibrate,
    )


def without_network(config: Config, table: Table) -> Detector:
    """A detector that is ready at once."""
    config = replace(
        config,
        task=replace(config.task, plain=None, network_weight=None),
        train=replace(config.train, max_steps=0),
    )
    return start_detector(config, table, Processes()).model.eval()


def fewest_rows(settings: AnomalySettings) -> int:
    return -(-settings.window * 5 // 4)


def require_enough(table: Table, settings: AnomalySettings) -> None:
    if len(table) < fewest_rows(settings):
        raise UserError(
            f"There are {len(table)} training rows, but a window of {settings.window} needs "
            f"{fewest_rows(settings)} rows. Lower task.window, or bring more data."
        )
    require_observed(table.values, table.columns)
    if np.isnan(table.values[training_rows(len(table)) :]).all():
        raise UserError(
            "The last fifth of the training rows is the validation set, which sets the threshold, but it "
            "is empty. Remove the empty rows."
        )


def validation_scores(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The scores of the validation rows.

    scores: one per row of `values`, the training table. Only validation rows that hold a value count.
    """
    start = training_rows(len(values))
    return scores[start:][~np.isnan(values[start:]).all(axis=1)]


def with_scorer(config: Config, table: Table) -> tuple[Detector, ScorerFitter, State]:
    """The last is where the running totals stand."""
    require_enough(table, settings := config.task)
    ticks, totals, state = Ticks.of(table.times), running_totals(table.values), State()
    clock = Clock.of(ticks)
    missed = clock.missed(ticks.ticks, ticks.ticks[0]) if clock and ticks else np.zeros(len(table), np.int64)
    values = with_rates(table.values, totals, missed, state)
    switches, counts = commands(values), are_counts(values)

    def tamed(common_scale: bool) -> tuple[np.ndarray, np.ndarray]:
        widths = np.maximum(2.0 * (counts if not common_scale else switches), 4 * COMMON_UNIT * common_scale)
        return wild_cells(values, widths, settings), widths

    common_scale = settings.scale == "common"
    if settings.scale == "auto" and ((values < -1.001) | (values > 1.001)).any(1).mean() <= 2 * share_of(
        settings
    ):
        common_scale = looks_normalised_but_for(np.where(tamed(True)[0], np.nan, values), share_of(settings))
    wild, widths = tamed(common_scale)
    tame = np.where(wild, np.nan, values)
    switches = commands(tame)
    mean, unit = mean_and_unit(tame, common_scale, switches)
    sensors = np.flatnonzero(~switches).tolist()
    learned = Learned(
        table.columns,
        mean.tolist(),
        unit.tolist(),
        sensors,
        totals,
        common_scale,
        _longest_gaps(table.values, missed),
        clock,
    )
    with seeded(config.seed) if config.train.max_steps == 0 else nullcontext():  # training seeds for itself
        model = Detector(config, learned)
    readings = model.readings(table.values, table.times)._replace(missed=missed)
    fitting = ScorerFitter(
        settings, sensors, readings, wild, widths / unit, clock.step if clock and clock.dated else 0
    )
    sizes = np.nan_to_num(np.abs(fitting.rest - fitting.latest.levels.sum(0)))
    stretches = [
        (
            int(fitting.numbers[start]),
            int(fitting.numbers[stop - 1]) + 1,
            int(sizes[start:stop].max(0).argmax()),
        )
        for start, stop in events_of(fitting.distrusted).tolist()
    ]
    model.learned = replace(learned, trained=(len(table), checksum_of(table.values)), distrusted=stretches)
    return model, fitting, state


def _start_plain(config: Config, table: Table, processes: Processes) -> Start[Detector]:
    if config.train.max_steps == 0:
        raise UserError(
            "The papers' recipe scores rows with a trained network, so train.max_steps must be positive."
        )
    require_enough(table, settings := config.task)
    n_train, count = training_rows(len(table)), len(table.columns)
    require_observed(table.values[:n_train], table.columns)
    mean, unit = mean_and_deviation(table.values[:n_train])
    is_common = settings.scale == "common"
    unit = np.full(count, COMMON_UNIT) if is_common else unit
    gaps, clock = _longest_gaps(table.values, np.zeros(len(table), int)), Clock.of(Ticks.of(table.times))
    model = Detector(
        config,
        Learned(table.columns, mean.tolist(), unit.tolist(), list(range(count)), [], is_common, gaps, clock),
    )
    readings = model.readings(table.values, None)
    filled = fill_forward(readings.scaled)

    def calibrate() -> None:
        scores = model.scorer_of(PlainFitted(np.zeros(1), {})).hindsight(readings).scores
        model.keep(
            PlainFitted(validation_scores(scores, table.values), {"window": filled[-settings.window :]})
        )

    return Start(
        model, objective_of(model, filled, ~np.isnan(readings.scaled), n_train, processes), calibrate
    )


def _longest_gaps(values: np.ndarray, missed: np.ndarray) -> list[int]:
    """But for the longest two of each channel, which may have been outages."""
    places = (missed + 1).cumsum()
    return [int(np.sort(np.r_[1, 1, 1, np.diff(places[~np.isnan(column)])])[-3]) - 1 for column in values.T]
