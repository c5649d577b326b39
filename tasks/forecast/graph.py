"""A forecaster as a graph: its own `quantiles`, on a window that is cut from the graph's inputs."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import pad

from vi2d.data.containers import Inputs, Table
from vi2d.data.steps import stamps_after
from vi2d.data.timeline import Timeline
from vi2d.graphs.contract import Graph, Trial
from vi2d.graphs.gaps import filled_forward, readings
from vi2d.graphs.samples import waves
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.cycles import DAY, step_seconds
from vi2d.tasks.forecast.holidays import holiday_table
from vi2d.tasks.forecast.learned import Input, Learned
from vi2d.tasks.forecast.levels import MEAN, point_of, with_bounds
from vi2d.tasks.forecast.window import Window
from vi2d.training.processes import Processes

HOLIDAY_YEARS = range(1970, 2070)
FIRST_STAMP, MOST_DAYS = pd.Timestamp("1971-12-01"), 60 * 365  # of the trials, within those years
FURTHEST = 10**10  # seconds from 1970, which is about three centuries


def forecaster_graph(
    model: BaseForecaster[Any],
    level: float | None,
    processes: Processes,
    *,
    reads_time: bool,
    sizes: Sequence[float] | None = None,
    standardisation: tuple[np.ndarray, np.ndarray] | None = None,
    has_intervals: bool = True,
) -> Graph:
    """The graph of a forecaster, with the trials that check it.

    level: by default the run's. sizes: the targets', where effects are in their units.
    standardisation: the columns' means and deviations, for a model that reads exactly its look-back.
    """
    levels = (
        sorted(with_bounds(model.config.task.level if level is None else level)) if has_intervals else [0.5]
    )
    asked = [*levels, point_of(model.config.task)]

    def compute(**inputs: Tensor) -> dict[str, Tensor]:
        window, is_valid = _window(model, needs_every_column=standardisation is not None, **inputs)
        found = model.quantiles(window, asked).transpose(0, 1).flatten(1, 2).float().where(is_valid, math.nan)
        return {"forecast": found[..., -1]} | ({"quantiles": found[..., :-1]} if levels[1:] else {})

    lengths, free_steps = [model.lookback], {}
    if standardisation is None:
        lengths = [model.n_rows + 9, max(8, model.lookback // 2)]
        free_steps = {"values": "steps"} | dict.fromkeys(("time", "known"), f"steps + {model.horizon}")
    usual = standardisation or _usual_values(model, sizes)
    trials = [_trial(model, steps, levels, usual, reads_time, processes) for steps in lengths]
    learned, columns = model.learned, _columns_by_input(model.learned)
    metadata = {
        "columns": columns.pop("values"),
        **columns,
        "categories": {one.name: one.categories for one in learned.inputs if one.categories is not None},
        "targets": learned.target_names,
        "levels": [round(level, 12) for level in levels],
        "step": learned.step,
        "horizon": model.horizon,
        "rows": model.n_rows if standardisation is None else model.lookback,
    }
    return Graph(compute, trials, metadata, _outside(model, levels), free_steps)


def _columns_by_input(learned: Learned) -> dict[str, list[str]]:
    """Which of the graph's inputs holds which columns."""
    others = {role: [one.name for one in learned.with_role(role)] for role in ("known", "static")}
    return {
        "values": [name for name in learned.columns if name not in others["known"] + others["static"]]
    } | others


def _window(
    model: BaseForecaster[Any],
    needs_every_column: bool,
    values: Tensor,
    time: Tensor | None = None,
    known: Tensor | None = None,
    static: Tensor | None = None,
) -> tuple[Window, Tensor]:
    """One sample, and whether `vi2d predict` would take it.

    values: (steps, columns). time: (steps + horizon,). known: (steps + horizon, columns). static: (columns,).
    """
    learned, horizon, count = model.learned, model.horizon, model.n_rows + model.horizon

    def latest(rows: Tensor) -> Tensor:
        """As `recent` cuts a table."""
        rows = pad(rows, (0, 0, model.n_rows, 0), value=math.nan)
        return torch.cat([filled_forward(rows[: 1 - count])[-1:], rows[1 - count :]])

    values = pad(readings(values), (0, 0, 0, horizon), value=math.nan)
    # Joined to `values`, an input with another number of steps is an error and not a shift.
    marks = torch.ones_like(values[:, :1])
    is_given = ~latest(marks)[:, 0].isnan()
    parts = [latest(values if known is None else torch.cat([values, readings(known)], 1))]
    parts += [] if static is None else [readings(static).expand(count, -1).where(is_given[:, None], math.nan)]
    names = [name for columns in _columns_by_input(learned).values() for name in columns]
    table = torch.cat(parts, 1)[:, [names.index(name) for name in learned.columns]]
    targets, others = (
        table[:, learned.targets],
        table[:, learned.others] if learned.others else torch.zeros(count, 0),
    )
    is_valid, holidays, numbers = (
        (~(table if needs_every_column else targets).isnan()).any(0).all(),
        None,
        None,
    )
    if time is not None:
        seconds, n_padded = step_seconds(learned.step), (~is_given).sum()
        time = latest(torch.cat([marks, time.double()[:, None]], 1))[:, 1]
        first, second = time.index_select(0, n_padded + torch.arange(2)).unbind()
        time = time.where(is_given, first + (torch.arange(count) - n_padded) * (second - first)).long()[None]
        is_valid = is_valid & (time[0, -1] - time[0, -1 - horizon] >= horizon * seconds / 2 - 3600)
        is_valid = is_valid & (time[0, -1].abs() < FURTHEST)
        if place := getattr(model.config.task, "holidays", None):
            lookup = holiday_table(place, HOLIDAY_YEARS, tuple(learned.holidays))
            holidays, numbers = lookup.columns(time, str(learned.step))
            is_valid = is_valid & (((time >= 0) & (time // DAY < len(lookup.numbers))) | ~is_given).all()
    was_negative = torch.tensor(learned.was_negative or [False] * len(learned.targets))
    targets, was_negative = (
        x.movedim(-1, 0)[..., None] if learned.is_panel else x[None] for x in (targets, was_negative)
    )
    shared = (
        x if x is None else x.expand(len(targets), *x.shape[1:])
        for x in (others[None], is_given[None], time, holidays, numbers)
    )
    return Window(targets, *shared, was_negative, horizon), is_valid  # type: ignore[arg-type, call-arg]


def _trial(
    model: BaseForecaster[Any],
    steps: int,
    levels: list[float],
    usual: tuple[np.ndarray, np.ndarray],
    reads_time: bool,
    processes: Processes,
) -> Trial:
    """Three made-up series, and what the forecaster itself makes of them."""
    learned, (centre, size) = model.learned, usual
    if reads_time and steps > model.lookback:
        steps = min(steps, max(8, int(MOST_DAYS * DAY / step_seconds(learned.step)) - model.horizon))
    n_rows = steps + model.horizon
    rows = waves(3, n_rows, len(learned.columns), learned.seasons[0].period if learned.seasons else 12)
    rows[:, 0] = np.nan_to_num(rows[:, 0])
    if steps != model.lookback:
        rows[-1] = 0  # a series that never moves, where every division is by zero
    rows = rows * size + centre
    for one in learned.inputs:
        rows[..., learned.columns.index(one.name)] = _input_values(one, n_rows)
    rows = rows.astype(np.float32)
    values, known, static = (
        rows[..., [learned.columns.index(name) for name in names]]
        for names in _columns_by_input(learned).values()
    )
    given, timeline = {"values": values[:, :steps]}, Timeline.numbered(n_rows, learned.step)
    if isinstance(learned.step, str):
        timeline = Timeline(stamps_after(FIRST_STAMP, learned.step, np.arange(n_rows)), learned.step)
    if reads_time:
        given["time"] = np.tile(timeline.stamps.as_unit("s").asi8, (3, 1))
    given |= {name: part for name, part in (("known", known), ("static", static[:, 0])) if part.size}

    spellings = Inputs(categories={one.name: one.categories for one in learned.inputs if one.categories})
    tables = [Table(one.astype(np.float64), learned.columns, timeline, inputs=spellings) for one in rows]
    keeping = copy(model)
    keeping.config = replace(model.config, task=replace(model.config.task, keep_wild=True))
    quantiles = keeping.forecast(
        tables, [*levels, point_of(model.config.task)], processes, np.full(3, steps)
    ).quantiles
    outputs = {"forecast": quantiles[..., -1]} | ({"quantiles": quantiles[..., :-1]} if levels[1:] else {})
    return Trial(given, outputs, size[None, None, learned.targets])


def _usual_values(model: BaseForecaster[Any], sizes: Sequence[float] | None) -> tuple[np.ndarray, np.ndarray]:
    """Per column, a level and a size of movement that suit what the model has learned, and its bounds."""
    size, settings = np.ones(len(model.learned.columns)), model.config.task
    if sizes:
        size[model.learned.targets] = np.array(sizes) / 5
    low, high = (
        one if one is not None and abs(one) < 1e30 else None for one in (settings.floor, settings.ceiling)
    )
    if low is not None and high is not None:
        return np.full_like(size, (low + high) / 2), np.full_like(size, (high - low) / 10)
    size = np.maximum(size, abs(low or high or 0) / 10)
    return ((low or 0) + 5 * size if high is None else high - 5 * size), size


def _input_values(one: Input, n_rows: int) -> np.ndarray:
    random, shape = np.random.default_rng(list(one.name.encode())), (3, 1 if one.role == "static" else n_rows)
    if one.categories is not None:
        return random.integers(len(one.categories), size=shape) if one.categories else np.full(shape, np.nan)
    return random.uniform(one.quantiles[0], one.quantiles[-1], shape)


def _outside(model: BaseForecaster[Any], levels: list[float]) -> list[str]:
    learned = model.learned
    sentences = {
        "Reading files, and the timeline. Give one row per step, oldest first, and NaN for a step without "
        "one. The forecast follows the last row of `values`, even an empty one.": True,
        (
            "Ignoring outliers. The graph uses every value, as task.keep_wild=true does. If `vi2d predict` "
            "reports an outlier, set it to NaN."
        ): learned.is_guarded and not model.config.task.keep_wild,
        "Leaving closed hours and days empty. The graph forecasts every step.": (
            learned.is_guarded and learned.seasons
        ),
        "Refusing a known input that is missing ahead. The graph takes its usual value.": (
            learned.with_role("known")
        ),
        "Reconciling the means of a panel with their totals. The graph gives each series' own mean.": (
            learned.is_panel and point_of(model.config.task) == MEAN
        ),
        "Intervals, since the validation set was too small for the run's level. Try a lower --level.": (
            not levels[1:]
        ),
    }
    return [sentence for sentence, applies in sentences.items() if applies]
