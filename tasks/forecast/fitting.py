"""From past rows to a forecaster that works untrained, and the objective that improves it."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.forecast import linear, plan
from vi2d.tasks.forecast.intervals import at_knots
from vi2d.tasks.forecast.losses import pinball
from vi2d.tasks.forecast.material import Material
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.notes import unread_notes
from vi2d.tasks.forecast.pretrained.storage import fill_pretrained
from vi2d.tasks.forecast.reading import CALENDAR, HOLIDAYS
from vi2d.tasks.forecast.series import Series
from vi2d.tasks.forecast.validation import Validation
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

LATEST = 4  # the last stage trains on this many times the rows that validated


def start_forecaster(
    config: Config, past: plan.Past, processes: Processes, *, is_panel: bool, is_thorough: bool
) -> Start[Forecaster]:
    """Each part is fitted without the last rows, kept as far as it helps there, and then given those too."""
    material = Material(config, past, is_panel, is_thorough)
    learned, lengths, held, validation = material.learned, material.lengths, material.held, None
    is_untrained = config.train.max_steps == 0
    if held.any() and (not is_untrained or linear.has_effects(material)):
        validation = Validation(learned, config.task, material.tables, held, material.weights)
        learned = linear.with_best_effects(material, validation)
    ridge = None if is_untrained else processes.on_main(lambda: linear.best_ridge(material, learned))
    lookback = (
        ridge.weight.shape[1] if ridge else config.task.lookback or plan.usual_lookback(lengths, past.horizon)
    )
    model = Forecaster(
        config,
        replace(learned, lookback=lookback, context=max(learned.context, lookback), has_ridge=bool(ridge)),
    )
    model.notes += material.notes
    model.intervals.take_as_given()
    if model.base is not None:
        fill_pretrained(model.base, str(config.pretrained))
    if is_untrained or validation is None:
        # With no validation to ask, only a season is taken as a reason for an interval to narrow.
        model.learned = replace(model.learned, widens=model.base is not None and not learned.seasons)
    if is_untrained:
        model.learned = linear.with_effects_from_all_rows(material, model.learned)
        model.notes += unread_notes(model.learned)
        return Start(model, Objective(0, lambda samples: torch.zeros(()), None, 0, 0))

    def objective(series: Series, counts: np.ndarray, ends: np.ndarray) -> Objective:
        return _objective(model, series, counts, ends, material.weights, is_thorough)

    trusted = material.ends - held
    first = objective(
        material.series(model.learned, trusted), plan.trainable(lengths - held, learned.seasons), trusted
    )
    if validation is None:
        alone = "the smoothers" if model.base is None else "the pretrained weights"
        model.notes.append(f"There are too few rows to validate on, so {alone} forecast alone.")
        return Start(model, replace(first, steps=1))
    windows = validation.windows(model.learned, model.starter)
    plain = validation.quantiles(model, windows, processes)
    if not is_thorough:
        validation.discount_shared_errors(windows, plain)
    if ridge is not None:
        model.ridge.copy_(ridge.weight)
        model.ridge_share.fill_(1)
        share, _ = validation.best_share(windows, plain, validation.quantiles(model, windows, processes))
        model.ridge_share.fill_(share)
        plain = validation.quantiles(model, windows, processes)

    def validate() -> float:
        share, loss = validation.best_share(
            windows, plain, validation.quantiles(model, windows, processes, 1.0)
        )
        model.network_share.fill_(share)
        return loss

    def calibrate() -> None:
        validation.calibrate(model, windows, processes)
        names = [one.name for one in learned.inputs] + [HOLIDAYS] * bool(config.task.holidays)
        names += [CALENDAR] * bool(names and learned.cycles)
        model.learned = replace(model.learned, input_gains=validation.input_gains(model, names, processes))

    def catch_up() -> Objective | None:
        model.learned = linear.with_effects_from_all_rows(material, model.learned)
        if not (ridge or model.network_share):
            return None
        series = material.series(model.learned, material.ends)
        if ridge is not None:
            model.ridge.copy_(linear.ridge_from_all_rows(material, series, ridge))
        counts = np.minimum(plan.trainable(lengths, learned.seasons), np.where(held, LATEST * held, lengths))
        return objective(series, counts, material.ends) if model.network_share else None

    def finish() -> None:
        validation.keep_widths(model, windows, processes)

    return Start(model, replace(first, validate=validate), calibrate, catch_up, finish)


def _objective(
    model: Forecaster,
    series: Series,
    counts: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    is_thorough: bool,
) -> Objective:
    """On that many of each table's last windows, with the truth before its end."""
    copies = len(model.learned.targets) if model.learned.is_panel else 1
    ends, by_series = ends.repeat(copies), torch.from_numpy(weights.reshape(len(ends) * copies, 1, -1))
    effort = plan.THOROUGH if is_thorough else plan.USUAL
    if model.base is not None:
        effort = plan.TUNING_ON_INPUTS if model.learned.inputs else plan.TUNING
    which, origins = plan.last_origins(counts.repeat(copies), ends, model.horizon, effort.windows)
    kept = np.sort(np.random.default_rng(model.config.seed).permutation(len(which))[: effort.kept])
    windows = model.windows(series, which[kept], origins[kept])

    def loss(samples: np.ndarray) -> Tensor:
        window = windows[samples]
        (median, spread, aux_loss), truth = model(window, share=1.0), window.future("truth")
        truth[window.origins[:, None] + np.arange(model.horizon) >= ends[window.which, None]] = torch.nan
        losses = pinball(window.with_effects(at_knots(median, spread)), truth, window.bounds)
        mean = (losses * by_series[window.which]).sum() / (~truth.isnan()).sum().clamp_min(1)
        return (mean + aux_loss).float().to(model.device)

    shape = model.horizon * len(model.targets), model.network.n_channels, model.lookback
    return Objective(len(windows), loss, None, *plan.budget(len(windows), *shape, effort))
