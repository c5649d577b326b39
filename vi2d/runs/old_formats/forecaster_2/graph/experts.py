"""The pretrained forecaster's experts in tensor code."""

import math

import torch
from torch import Tensor

from vi2d.graphs.gaps import filled_forward
from vi2d.runs.old_formats.forecaster_2.graph.recursions import (
    Aligned,
    at,
    carried,
    extremes,
    latest_rows,
    of_rows,
    rows_from_first,
    smoothed_states,
    sums_between,
)
from vi2d.runs.old_formats.forecaster_2.graph.seasonings import dated_period, seasonings
from vi2d.runs.old_formats.forecaster_2.pretrained.experts import (
    FIRST_GUESS,
    LEADS,
    LOG_OFFSET,
    N_ADJUSTMENTS,
    N_CYCLES,
    N_SCORED,
    N_SEASONINGS,
    N_SMOOTHERS,
    SETTLED,
    SMOOTHED_ROWS,
    STRIDES,
    TINY,
    _tables,
)
from vi2d.runs.old_formats.forecaster_2.pretrained.sizes import SHOWN

_IN_LOGS = torch.arange(N_ADJUSTMENTS) >= N_SEASONINGS


def consult(values: Tensor, clock: Tensor, short: int, long: int) -> list[Tensor]:
    """The fields of `Evidence`, for every step to the clock's end.

    values: (windows, rows) in float64. clock: (windows, rows + horizon). short, long: the seasons, or 0.
    """
    series, n_rows = Aligned.of(values, clock), values.shape[1]
    views, count, scale, reach, most_growth = _rescale(series.values)
    cycles = seasonings(views[:, :2], series, short, long)
    adjusted = (views[:, :2, None] - cycles[..., :n_rows]).flatten(1, 2).mT + TINY
    final, record = _smooth(adjusted[:, -SMOOTHED_ROWS:], views[:, 2, -SMOOTHED_ROWS:])

    later = clock[:, n_rows:] - series.ticks[:, -1:] - 1
    leads = series.since + torch.arange(1, later.shape[1] + 1)
    seasonal = _seasons_ahead(cycles, later, series.length, short, long)
    found = final[..., 0, :] + carried(_damping(), leads)[..., None] * final[..., 1, :]
    found, reach = found + seasonal.flatten(1, 2).mT[:, :, None], reach[..., None, None]
    grown = reach * (found / reach).minimum(most_growth[..., None, None]).expm1()
    season, deseasoned = seasonal[:, 0, 1], views[:, 0] - cycles[:, 0, 1, :n_rows]
    narrow = [
        torch.cat([series.length, count.long(), series.since], 1),
        torch.stack([views[:, 0, -SHOWN:], _in_bins(deseasoned, series.length)], 1),
        record.mT.flatten(-2),
        grown.where(_IN_LOGS, found).mT.flatten(-2),
        season,
        _alike(views[:, 0], deseasoned, season, later, series.length, short, long),
    ]
    return [series.values[:, -1], scale[:, 0], *(one.float() for one in narrow)]


def _damping() -> Tensor:
    return torch.from_numpy(_tables()[1][:N_SMOOTHERS]).double()


def _rescale(values: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """The three views, (windows, 3, rows), and as (windows, 1) what its namesake returns."""
    last, count, (low, high) = (
        values[:, -1:],
        (~values.isnan()).sum(1, keepdim=True).double(),
        extremes(values),
    )
    moved = filled_forward(values.T).T.diff().abs().nansum(1, keepdim=True)
    scale = moved / (count - 1).clamp_min(1) + FIRST_GUESS * last.abs() / count.square() * (count < 6)
    offset = (LOG_OFFSET * values.abs().nansum(1, keepdim=True) / count - low).clamp_min(0)
    unit, reach, lowest = (one.where(one != 0, 1) for one in (scale, last + offset, low + offset))
    change = (values - last) / reach
    views = torch.stack([(values - last) / unit, change.log1p() * (reach / unit), 1 + change], 1)
    return views, count, scale, reach / unit, ((high - low) / lowest).log1p().clamp_max(2.3) + 0.7


def _seasons_ahead(cycles: Tensor, later: Tensor, length: Tensor, short: int, long: int) -> Tensor:
    """(windows, 2, N_SEASONINGS, horizon). later: (windows, horizon), ticks from the series' end."""
    if short < 2:
        return cycles.new_zeros(*cycles.shape[:-1], later.shape[1])
    dated = dated_period(short, long)
    coming = cycles[..., -max(short, dated) :]
    in_short = at(coming, later % short, None)
    if long < 2:
        return in_short
    in_long, in_dated = (at(coming, later % period, None) for period in (long, dated))
    by_date = in_dated[:, :, 5:] - in_dated[:, :, 1:2] + in_short[:, :, 1:2]
    with_long = torch.cat([in_short[:, :, :4], in_long[:, :, 4:5], by_date], 2)
    return with_long.where((length >= long + 3)[..., None, None], in_short)


def _in_bins(deseasoned: Tensor, length: Tensor) -> Tensor:
    width = ((length + SHOWN - 1) // SHOWN).clamp_max(8)
    stops = deseasoned.shape[1] - torch.arange(SHOWN).flip(0) * width
    return torch.div(*sums_between(deseasoned, stops - width, stops))


def _alike(
    values: Tensor, deseasoned: Tensor, season: Tensor, later: Tensor, length: Tensor, short: int, long: int
) -> Tensor:
    """(windows, horizon, N_CYCLES + 1)."""
    n_rows, longest = values.shape[1], max(short, long, 1)
    start = n_rows - length
    has_short, has_long = (length >= short + 2) & (short > 1), (length >= long + 3) & (long > 1)
    found = [
        at(values, n_rows + later % max(short, 1) - cycle * short).where(
            has_short & (cycle * short <= length), math.nan
        )
        for cycle in range(1, N_CYCLES + 1)
    ]
    # A cycle that has been seen once at most: its gap is bridged by a line.
    is_partial = ~has_long & (max(short, long) > short * has_short) & (2 * length > longest)
    before, reach = (length + later) % longest, longest // 26 + 1
    past = ((before - length + 1).double() / (longest - length + 1).clamp_min(1)).clamp_min(0)
    near, first = (
        torch.div(*sums_between(deseasoned, middle - reach, middle + reach + 1))
        for middle in (start + before.minimum(length - 1), start)
    )
    bridged = (near.lerp(first, past) + season).where(is_partial, math.nan)
    found[0] = at(values, start + before).where(is_partial & ~has_short, found[0])
    return torch.stack(
        [*found, at(values, n_rows + later % max(long, 1) - long).where(has_long, bridged)], -1
    )


def _smooth(values: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """values: (windows, rows, adjustments). sizes: (windows, rows). Returns the last states, as
    `smoothed_states` gives them, and the record, (windows, N_RECORDS, smoothers, adjustments).
    """
    seen, damping = ~sizes.isnan(), _damping()
    table = torch.from_numpy(_tables()[0][..., :N_SMOOTHERS]).double().mT.clone()
    table[0] = torch.tensor([1.0, 0.0])
    gains = table[(seen.cumsum(1) - 1).clamp(0, SETTLED - 1)] * seen[..., None, None]
    states = smoothed_states(values, gains, damping.where(damping <= 0.98, 1))

    length, back, ranks = rows_from_first(seen), torch.arange(seen.shape[1]).flip(0), torch.arange(N_SCORED)
    errors, weights = [], []
    for furthest, usual_stride in zip(LEADS, STRIDES, strict=True):
        lead, stride = (
            (length // 3).clamp(1, furthest),
            torch.where(length > 20 * usual_stride, usual_stride, 1),
        )
        rows, is_scored = latest_rows(seen & (back % stride == 0) & (back < length - lead), N_SCORED)
        before = of_rows(states, rows - lead)
        forecast = before[..., 0, :] + carried(damping, lead)[..., None] * before[..., 1, :]
        size = of_rows(sizes, rows)[..., None, None].where(_IN_LOGS, 1)
        errors.append(
            ((of_rows(values, rows)[:, :, None] - forecast) * size).where(is_scored[..., None, None], 0)
        )
        weights.append(0.975 ** ranks.double() * is_scored)
    quick = 0.65 ** ranks.double() * (ranks < 12) * (weights[0] > 0)
    record = [_mean(one.abs(), weight) for one, weight in zip(errors, weights, strict=True)]
    record += [_mean(errors[0].square() + TINY**2, weights[0]).sqrt(), _mean(errors[0].abs(), quick)]
    return states[:, -1:], torch.stack([*record, _mean(errors[0], quick)], 1)


def _mean(errors: Tensor, weights: Tensor) -> Tensor:
    """(windows, rows, smoothers, adjustments), over the rows, by (windows, rows) weights."""
    shares = weights / (weights.sum(1, keepdim=True) + 1e-9)
    return (shares[:, None] @ errors.flatten(2)).view(len(errors), *errors.shape[2:])
