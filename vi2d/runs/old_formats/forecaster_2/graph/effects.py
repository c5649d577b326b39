"""What known inputs do to a target, in tensor code."""

import math

import torch
from torch import Tensor

from vi2d.ops.loops import recur
from vi2d.ops.reference import linear_recurrence
from vi2d.runs.old_formats.forecaster_2.effects import LEVEL_GAIN, LOG_OFFSET, SEASONAL
from vi2d.runs.old_formats.forecaster_2.learned import Learned


def gains_and_offsets(
    learned: Learned, truth: Tensor, terms: Tensor, clock: Tensor, is_given: Tensor
) -> Tensor:
    """(rows, targets, 2). All arguments have rows to the horizon's end.

    truth: (rows, targets). terms: (rows, terms), NaN where missing. is_given: false on rows that only pad.
    """
    effects, past = learned.effects, slice(-learned.horizon - learned.context, -learned.horizon)
    assert effects is not None
    centred = terms - _mean(terms[past])
    centred, weights = centred.where(~centred.isnan(), 0), truth.new_tensor(effects.weights)
    sizes = _mean(truth[past].abs()) if effects.units is None else truth.new_tensor(effects.units)
    if effects.prior is not None:
        scaled, own = truth[past] / sizes.where(sizes != 0, 1), []
        for target, common in zip(
            (scaled.clamp_min(0) + LOG_OFFSET).log().T if effects.in_logs else scaled.T, weights, strict=True
        ):
            products = _products(
                learned, torch.cat([target[:, None], centred[past]], 1), clock[past], is_given[past]
            )
            gram, moments = products[1:, 1:], products[1:, :1]
            own.append(
                common
                + _solved(gram + truth.new_tensor(effects.prior).diag(), moments - gram @ common[:, None])
            )
        weights = torch.stack(own)
    effect = centred @ weights.T
    if not effects.in_logs:
        return torch.stack([torch.ones_like(effect), effect * sizes], -1)
    gain = effect.clamp(-5, 5).exp()
    return torch.stack([gain, LOG_OFFSET * sizes * (gain - 1)], -1)


def _mean(rows: Tensor) -> Tensor:
    return rows.nansum(0) / (~rows.isnan()).sum(0).clamp_min(1)


def _products(learned: Learned, rows: Tensor, clock: Tensor, is_given: Tensor) -> Tensor:
    """A series' own evidence. rows: (rows, 1 + terms), the target first -> (1 + terms, 1 + terms)."""
    seen, periods = ~rows[:, :1].isnan(), torch.tensor([1, *learned.seasons])
    whole, longest = rows.where(seen, 0), int(periods.amax())
    season = periods.where(4 * periods <= seen.sum(), 1).amax()
    phases, counted = clock % season, torch.cat([seen, whole], 1)
    sums = (
        torch.zeros(longest, counted.shape[1])
        .double()
        .scatter_add(0, phases[:, None].expand_as(counted), counted)
    )
    profile = sums[:, 1:] / sums[:, :1].clamp_min(1)
    rows = whole - seen * profile[phases]
    inflow = torch.cat([seen, rows], 1)[None]
    smoothed = linear_recurrence(torch.full((1, len(rows), 1), 1 - LEVEL_GAIN, dtype=rows.dtype), inflow)[0]
    earlier = torch.arange(len(rows)) - (is_given.sum() // 10).clamp(1, (learned.horizon + 1) // 2)
    before = smoothed[earlier.clamp_min(0)]
    departures = (rows - before[:, 1:] / before[:, :1]).where(
        seen & (earlier >= 0)[:, None] & (before[:, :1] > 1e-3), 0
    )

    highest, lowest = (
        whole.where(is_given[:, None], -math.inf).amax(0),
        whole.where(is_given[:, None], math.inf).amin(0),
    )
    is_flag = ((whole == highest) | (whole == lowest) | (whole == 0)).all(0)
    counts = is_flag & (rows.square().sum(0) < SEASONAL * whole.square().sum(0))
    profile = (profile - profile.sum(0) / season) * (counts | (torch.arange(len(counts)) == 0))
    return departures.T @ departures + SEASONAL * profile.T @ (profile * sums[:, :1])


def _solved(matrix: Tensor, right: Tensor) -> Tensor:
    """Gauss-Jordan elimination. A positive definite matrix needs no pivots. right: (n, 1) -> (n,)."""

    def eliminate(system: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        column = system[:, :-1] @ unit.T
        system = system - (column - unit.T) * (unit @ system) / (unit @ column)
        return system, system[None, :, -1]

    return recur(eliminate, torch.cat([matrix, right], 1), torch.eye(len(matrix), dtype=matrix.dtype)[None])[
        0, -1
    ]
