"""Made-up series for a forecaster's graph, and what the forecaster itself makes of them."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from vi2d.data.containers import Inputs, Table
from vi2d.data.steps import shortest_length, stamps_after
from vi2d.data.timeline import Timeline
from vi2d.graphs.contract import Trial
from vi2d.graphs.samples import waves
from vi2d.runs.old_formats.forecaster_2.graph.reading import columns_by_input, reads_time
from vi2d.runs.old_formats.forecaster_2.learned import Input
from vi2d.runs.old_formats.forecaster_2.model import Forecaster
from vi2d.training.processes import Processes

FIRST_STAMP, MOST_DAYS = pd.Timestamp("1971-12-01"), 60 * 365  # within the years whose holidays a graph holds


def trial(model: Forecaster, batch: int, steps: int, levels: list[float], processes: Processes) -> Trial:
    """levels: those of the quantiles, or the median's alone."""
    learned = model.learned
    if reads_time(model):
        steps = min(
            steps, max(8, int(MOST_DAYS * 86_400e6 / shortest_length(str(learned.step))) - model.horizon)
        )
    n_rows = steps + model.horizon
    centre, size = _usual_values(model)
    rows = waves(batch, n_rows, len(learned.columns), (learned.seasons or [12])[0])
    rows[:, 0] = np.nan_to_num(rows[:, 0])
    rows[-1] = 0  # a series that never moves, where every division is by zero
    rows = rows * size + centre
    for one in learned.inputs:
        rows[..., learned.columns.index(one.name)] = _input_values(one, batch, n_rows)
    rows = rows.astype(np.float32)
    values, known, static = (
        rows[..., [learned.columns.index(name) for name in names]]
        for names in columns_by_input(learned).values()
    )
    given, timeline = {"values": values[:, :steps]}, Timeline.numbered(n_rows, learned.step)
    if isinstance(learned.step, str):
        timeline = Timeline(stamps_after(FIRST_STAMP, learned.step, np.arange(n_rows)), learned.step)
    if reads_time(model):
        given["time"] = np.tile(timeline.stamps.as_unit("s").asi8, (batch, 1))
    given |= {name: part for name, part in (("known", known), ("static", static[:, 0])) if part.size}

    spellings = Inputs(categories={one.name: one.categories for one in learned.inputs if one.categories})
    tables = [Table(one.astype(np.float64), learned.columns, timeline, inputs=spellings) for one in rows]
    believing = copy(model)
    believing.config = replace(model.config, task=replace(model.config.task, keep_wild=True))
    quantiles = believing.forecast(tables, levels, processes, np.full(batch, steps)).quantiles
    outputs = {"forecast": quantiles[..., len(levels) // 2]} | (
        {"quantiles": quantiles} if levels[1:] else {}
    )
    return Trial(given, outputs, size[None, None, learned.targets])


def _usual_values(model: Forecaster) -> tuple[np.ndarray, np.ndarray]:
    """Per column, a level and a size of movement that suit what the model has learned, and its bounds."""
    learned, floor, ceiling = model.learned, model.config.task.floor, model.config.task.ceiling
    size = np.ones(len(learned.columns))
    if learned.effects and learned.effects.units:
        size[learned.targets] = [unit / 5 or 1 for unit in learned.effects.units]
    low, high = (bound if bound is not None and abs(bound) < 1e30 else None for bound in (floor, ceiling))
    if low is not None and high is not None:
        return np.full_like(size, (low + high) / 2), np.full_like(size, (high - low) / 10)
    size = np.maximum(size, abs(low or high or 0) / 10)
    return ((low or 0) + 5 * size if high is None else high - 5 * size), size


def _input_values(one: Input, batch: int, n_rows: int) -> np.ndarray:
    random, shape = (
        np.random.default_rng(list(one.name.encode())),
        (batch, 1 if one.role == "static" else n_rows),
    )
    if one.categories is not None:
        return random.integers(len(one.categories), size=shape) if one.categories else np.full(shape, np.nan)
    return random.uniform(one.quantiles[0], one.quantiles[-1], shape)
