"""From past rows to an untrained forecaster and its objective."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data import match_columns
from vi2d.data.files.panels import WIDE_COLUMN
from vi2d.data.scaling import mean_and_deviation, require_observed
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.baselines import naive2, without_gaps
from vi2d.tasks.forecast.blend import best_blend
from vi2d.tasks.forecast.losses import Loss, OverallError, pointwise
from vi2d.tasks.forecast.metrics import mase_scale
from vi2d.tasks.forecast.model import Forecaster, Learned, Standardisation
from vi2d.tasks.forecast.plan import Past, Plan, panel_lookback, plan_for_many, plan_for_one, training_rows
from vi2d.tasks.forecast.ridge import MIN_LOOKBACK, choose_ridge
from vi2d.tasks.forecast.series import require_values
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes


def target_indices(targets: list[str] | None, columns: list[str]) -> list[int]:
    return list(dict.fromkeys(match_columns(targets, columns))) if targets else list(range(len(columns)))


def require_rows(part: str, found: int, needed: int) -> None:
    if found < needed:
        raise UserError(
            f"The {part} has {found} rows, but this look-back and horizon need {needed} rows. "
            "Lower task.horizon or task.lookback, or bring more data."
        )


def start_forecaster(config: Config, past: Past, is_panel: bool, processes: Processes) -> Start[Forecaster]:
    longest = max(past.panel.tables, key=len)
    # Where each column of a wide table has become a series, `data.target` has already chosen among them.
    by_column = longest.columns == [WIDE_COLUMN] and past.panel.findings.id is None
    targets = [0] if by_column else target_indices(config.data.target, longest.columns)
    period = config.task.period or past.period or longest.timeline.period
    learned = Learned(longest.columns, targets, 0, past.horizon, period, longest.step)
    model, plan, measure = (_for_many if is_panel else _for_one)(config, past, learned, processes)
    return _with_objective(model, past, plan, measure, processes)


def _for_one(
    config: Config, past: Past, learned: Learned, processes: Processes
) -> tuple[Forecaster, Plan, Loss]:
    (table,), lookback, horizon = past.panel.tables, config.task.lookback, past.horizon
    train_end = past.train_end or training_rows(len(table), horizon, lookback)
    require_rows("training part", train_end, (lookback or MIN_LOOKBACK) + horizon)
    require_observed(table.values[:train_end], table.columns)
    mean, deviation = mean_and_deviation(table.values[:train_end])
    scaled = ((table.values - mean) / deviation)[:, learned.targets].astype(np.float32)
    if train_end < len(table) and np.isnan(scaled[train_end:]).all():
        raise UserError(
            "The validation rows hold no value of the columns to forecast. Cut the empty rows off."
        )
    ridge = processes.on_main(lambda: choose_ridge(scaled, train_end, past.overlap, lookback, horizon)).weight
    scale = Standardisation(mean.tolist(), deviation.tolist())
    model = Forecaster(config, replace(learned, lookback=ridge.shape[1], standardisation=scale))
    model.ridge.copy_(ridge)
    return (
        model,
        plan_for_one(past, train_end, model.lookback),
        pointwise(getattr(config.task, "loss", "mae")),
    )


def _for_many(config: Config, past: Past, learned: Learned, _: Processes) -> tuple[Forecaster, Plan, Loss]:
    require_values(past.panel, learned.targets)
    series = [table.values[:, target] for table in past.panel.tables for target in learned.targets]
    horizon, period = past.horizon, learned.period
    lookback = config.task.lookback or panel_lookback(
        [len(one) - np.isnan(one).argmin() for one in series], horizon
    )
    if config.task.period and period >= lookback:
        raise UserError(
            f"task.period={period} needs a look-back above it, but that is {lookback}. Raise task.lookback."
        )
    plan = plan_for_many(series, horizon, lookback, config.seed)
    scales = np.array(
        [mase_scale(values[:end], period) for values, end in zip(series, plan.ends, strict=True)]
    )
    measure, held = OverallError(scales), plan.validation[0]
    if len(held):
        benchmark = np.stack([naive2(without_gaps(series[one][:-horizon]), horizon, period) for one in held])
        truth = np.stack([series[one][-horizon:] for one in held])
        measure.normalise(torch.from_numpy(benchmark)[..., None], torch.from_numpy(truth)[..., None], held)
    movement = float(np.nanmedian(scales)) if np.isfinite(scales).any() else 1.0
    return Forecaster(config, replace(learned, lookback=lookback, typical_movement=movement)), plan, measure


def _with_objective(
    model: Forecaster, past: Past, plan: Plan, measure: Loss, processes: Processes
) -> Start[Forecaster]:
    series, (held, held_origins) = model.series(past.panel.tables), plan.validation
    held_truth = model.only_targets(series.future(held, held_origins))

    def loss(samples: np.ndarray) -> Tensor:
        model.network_share.fill_(1)
        which, origins = (part[samples] for part in plan.training)
        output, truth = (
            model(series.history(which, origins)),
            model.only_targets(series.future(which, origins)),
        )
        truth[origins[:, None] + np.arange(model.horizon) >= plan.ends[which, None]] = torch.nan
        return (
            (measure(output.median, truth.to(output.median), which) + output.aux_loss)
            .float()
            .to(model.device)
        )

    def held_outputs() -> Tensor:
        """(2, windows, horizon, targets): the medians and the widths."""

        def work(batch: np.ndarray) -> Tensor:
            output = model(series.history(held[batch], held_origins[batch]))
            return torch.stack([output.median, output.width.expand_as(output.median)], dim=1)

        return processes.map(work, np.arange(len(held)), model.eval_batch_size).transpose(0, 1)

    def validate() -> float:
        median, observed = held_outputs()[0], ~held_truth.isnan()
        if model.scale is None:
            return measure(median, held_truth, held).item()
        errors = (median - held_truth).where(observed, 0)
        if model.has_ridge and model.network_share > 0:
            model.network_share.zero_()
            n_horizons = (series.lengths[0] - held_origins[0]) / model.horizon
            share, errors = best_blend(
                (held_outputs()[0] - held_truth).where(observed, 0), errors, n_horizons
            )
            model.network_share.fill_(share)
        return errors[observed].square().mean().item()

    def calibrate() -> None:
        if len(held):
            median, width = held_outputs()
            model.intervals.calibrate((median - held_truth) / width)

    objective = Objective(
        len(plan.training[0]), loss, validate if len(held) else None, plan.batch_size, plan.steps
    )
    return Start(model, objective, calibrate)
