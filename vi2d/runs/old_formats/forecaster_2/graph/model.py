"""The way from a graph's inputs to its forecasts."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vi2d.graphs.contract import Graph
from vi2d.runs.old_formats.forecaster_2.graph.experts import consult
from vi2d.runs.old_formats.forecaster_2.graph.reading import Recent, columns_by_input
from vi2d.runs.old_formats.forecaster_2.graph.smoothers import smooth
from vi2d.runs.old_formats.forecaster_2.graph.trials import trial
from vi2d.runs.old_formats.forecaster_2.intervals import USUAL_SPREAD, distances, required, with_bounds
from vi2d.runs.old_formats.forecaster_2.model import Forecaster
from vi2d.runs.old_formats.forecaster_2.series import Window
from vi2d.runs.old_formats.forecaster_2.starts import Plain, packed
from vi2d.training.processes import Processes


def forecaster_graph(model: Forecaster, level: float | None, processes: Processes) -> Graph:
    """level: of the intervals; by default the run's, if validation had enough errors for that."""
    levels = sorted(with_bounds(model.config.task.level if level is None else level))
    if level is not None:
        required(model.intervals.scores(levels).numpy())
    elif model.intervals.scores(levels).isnan().any():
        levels = [0.5]

    def compute(**inputs: Tensor) -> dict[str, Tensor]:
        series = Recent(model, **inputs)
        found = _quantiles(model, series, levels).float().where(series.is_valid, math.nan)
        return {"forecast": found[..., len(levels) // 2]} | ({"quantiles": found} if levels[1:] else {})

    sizes = [(3, model.n_rows + 9), (3, max(8, model.lookback // 2))]
    free_steps = {"values": "steps"} | dict.fromkeys(("time", "known"), f"steps + {model.horizon}")
    trials = [trial(model, batch, steps, levels, processes) for batch, steps in sizes]
    return Graph(compute, trials, _metadata(model, levels), _outside(model, levels), free_steps)


def _quantiles(model: Forecaster, series: Recent, levels: list[float]) -> Tensor:
    """`Forecaster.quantiles` for one sample: (horizon, targets, levels)."""
    window = Window(series, np.arange(series.n_series), np.full(series.n_series, model.n_rows))
    if model.steps is not None:
        window = window._replace(plain=_plain(model, window))
    median, spread, _ = model(window)
    offsets = distances(spread, model.intervals.scores(levels))
    offsets = offsets.sign() * offsets.abs().cummax(1).values if model.learned.widens else offsets
    found = (
        window.with_effects(median[..., None] + offsets).clamp(*window.bounds).transpose(0, 1).flatten(1, 2)
    )
    return found


def _plain(model: Forecaster, window: Window) -> Plain:
    targets, base = window.series.targets, model.learned.base
    values = window.past("channels", model.n_rows)[..., targets].mT.flatten(0, 1)
    clock = window.at("clock", np.arange(-model.n_rows, model.horizon))[:1].expand(len(values), -1)
    if model.base is None or base is None:
        median, error, by_kind = smooth(values, clock, model.learned.seasons)
        found = torch.cat(
            [median[..., None], error[..., None], by_kind, error[..., None] * USUAL_SPREAD.repeat(2)], -1
        )
    else:
        short, long = [*base.seasons, 0, 0][:2]
        steps = torch.arange(float(model.horizon)).expand(len(values), -1)
        seasons, days = (
            steps.new_tensor([[short, long]] * len(values)),
            steps.new_tensor([base.step_days] * len(values)),
        )
        found = packed(
            model.base.weigh(consult(values, clock, short, long), steps, seasons, days, len(targets))
        )
    return Plain.unpacked(found.unflatten(0, (-1, len(targets))).transpose(1, 2))


def _metadata(model: Forecaster, levels: list[float]) -> dict[str, Any]:
    learned, columns = model.learned, columns_by_input(model.learned)
    return {
        "columns": columns.pop("values"),
        **columns,
        "categories": {one.name: one.categories for one in learned.inputs if one.categories is not None},
        "targets": learned.target_names,
        "levels": [round(level, 12) for level in levels],
        "step": learned.step,
        "horizon": model.horizon,
        "rows": model.n_rows,
    }


def _outside(model: Forecaster, levels: list[float]) -> list[str]:
    learned = model.learned
    sentences = {
        "Reading files, and the timeline. Give one row per step, oldest first, and NaN for a step without "
        "one. The forecast follows the last row of `values`, even an empty one.": True,
        "Masking wild readings. The graph believes every value, as task.keep_wild=true does, so where "
        "`vi2d predict` notes one, set it to NaN.": learned.is_guarded and not model.config.task.keep_wild,
        "Leaving closed hours and days empty. The graph forecasts every step.": (
            learned.is_guarded and learned.seasons
        ),
        "Refusing a known input that is missing ahead. The graph takes its usual value.": (
            learned.with_role("known")
        ),
        "Intervals, since validation had too few errors for the run's level. Try a lower --level.": (
            not levels[1:]
        ),
    }
    return [sentence for sentence, applies in sentences.items() if applies]
