"""A forecaster from weights of format 1 as they are, such as vi2d-base."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vi2d.data.names import listed
from vi2d.data.windows import spread
from vi2d.runs.old_formats.forecaster_2 import inputs, plan
from vi2d.runs.old_formats.forecaster_2.effects import fit_effects
from vi2d.runs.old_formats.forecaster_2.intervals import LEVELS, at_knots
from vi2d.runs.old_formats.forecaster_2.learned import Effects, Learned
from vi2d.runs.old_formats.forecaster_2.material import Material
from vi2d.runs.old_formats.forecaster_2.model import Forecaster
from vi2d.runs.old_formats.forecaster_2.pretrained.storage import fill_pretrained
from vi2d.runs.old_formats.forecaster_2.reading import Reader
from vi2d.runs.old_formats.forecaster_2.series import Window, Windows
from vi2d.runs.old_formats.forecaster_2.starts import Smoothers
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

EFFECT_ROWS, EFFECT_SERIES = 20_000, 1000
EFFECTS_HARM = 0.05  # validation may hold no promotion at all, so it drops the effects only where they harm
EARLIER_ROWS = 5000  # before the validation rows; no model reads more
LEVEL_WEIGHTS = torch.tensor([1.0, *[1 / 3] * 6], dtype=torch.float64)


def start_untrained(config: Config, past: Any) -> Start[Forecaster]:
    """past: what the task's `fit` was given."""
    is_short = config.task.name == "short_forecast"
    material = Material(config, past, is_short or len(past.panel.ids) > 1, is_short)
    learned = material.learned
    if material.held.any() and (inputs.width(learned.with_role("known")) or config.task.holidays):
        learned = _with_best_effects(material)
    lookback = config.task.lookback or plan.usual_lookback(material.lengths, past.horizon)
    learned = replace(
        learned, lookback=lookback, context=max(learned.context, lookback), widens=not learned.seasons
    )
    model = Forecaster(config, learned)
    model.intervals.take_as_given()
    assert model.base is not None
    fill_pretrained(model.base, str(config.pretrained))
    unread = [one.name for one in learned.inputs if one.role != "known" or learned.effects is None]
    model.notes += material.notes + [f"Without training, no use is made of {listed(unread)}."] * bool(unread)
    return Start(model, Objective(0, lambda samples: torch.zeros(()), None, 0, 0))


def _with_best_effects(material: Material) -> Learned:
    """Of the ways in which the known inputs may act, the one that validates best, fitted to all rows."""
    learned, ends, validation = material.learned, material.ends - material.held, _Validation(material)
    links = (False,) if material.has_negatives else (False, True)
    ways = [one for in_logs in links for one in _effects(material, in_logs, ends)]
    losses = [validation.loss(replace(learned, effects=way)) for way in ways]
    if not min(losses) <= (1 + EFFECTS_HARM + 0.5 / max(validation.n_horizons, 1)) * validation.loss(learned):
        return learned
    best = ways[int(np.argmin(losses))]
    return replace(
        learned, effects=replace(_effects(material, best.in_logs, material.ends)[0], prior=best.prior)
    )


def _effects(material: Material, in_logs: bool, ends: np.ndarray) -> list[Effects]:
    learned, samples = material.learned, []
    reader = Reader(learned, material.settings)
    for index in spread(len(ends), EFFECT_SERIES):
        table = material.tables[index].rows(max(0, ends[index] - EFFECT_ROWS), ends[index])
        samples.append(reader.samples(table, len(table), in_logs))
    by_target = [list(own) for own in zip(*samples, strict=True)]
    return fit_effects(by_target, in_logs, learned.seasons, learned.horizon, learned.is_panel)


class _Validation:
    """Rolling origins in the last rows, on which the smoothers' forecasts are scored."""

    def __init__(self, material: Material) -> None:
        learned, tables, held, weights = material.learned, material.tables, material.held, material.weights
        self.settings, chosen = material.settings, np.flatnonzero(held)
        earlier = max(EARLIER_ROWS, learned.context + 1)
        self.tables = [
            tables[one].rows(max(0, len(tables[one]) - held[one] - earlier), None) for one in chosen
        ]
        self.ends = np.array([len(table) for table in self.tables])
        self.starts, n_targets = self.ends - held[chosen], len(learned.targets)
        copies = n_targets if learned.is_panel else 1
        self.origins = plan.rolling_origins(
            self.starts.repeat(copies), self.ends.repeat(copies), learned.horizon, n_targets // copies
        )
        self.weights = torch.from_numpy(weights[chosen].reshape(len(chosen) * copies, 1, -1))[self.origins[0]]
        self.n_horizons = float(held[chosen].mean() / learned.horizon) * (len(chosen) * n_targets) ** 0.7

    def loss(self, learned: Learned) -> float:
        series = Reader(learned, self.settings).series(self.tables, self.ends, self.starts)
        windows = Windows(series, *self.origins, learned.context + 1, Smoothers(learned.seasons))

        def quantiles(batch: np.ndarray) -> Tensor:
            plain = windows[batch].plain
            assert plain is not None
            return at_knots(plain.median, plain.spread)

        every, found = Window(series, *self.origins), Processes().map(quantiles, np.arange(len(windows)), 64)
        (floor, ceiling), truth = every.bounds, every.future("truth")[..., None]
        errors = truth.nan_to_num() - every.with_effects(found)
        is_right = truth.isnan() | ((truth == floor) & (errors > 0)) | ((truth == ceiling) & (errors < 0))
        losses = (errors * (LEVELS - (errors < 0).double())).masked_fill(is_right, 0) @ LEVEL_WEIGHTS
        return ((losses * self.weights).sum() / (~truth.isnan()).sum().clamp_min(1)).item()
