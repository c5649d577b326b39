"""Seasons and exponential smoothing in tensor code, for windows that end at their last reading."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from vi2d.ops.loops import recur


class Aligned(NamedTuple):
    """values, ticks: (windows, rows), moved so that the last reading is the last row.

    length: (windows, 1), the rows from the first reading to the last. since: the empty rows that followed.
    """

    values: Tensor
    ticks: Tensor
    length: Tensor
    since: Tensor

    @classmethod
    def of(cls, values: Tensor, clock: Tensor) -> "Aligned":
        since = values.shape[1] - rows_from_first(~values.isnan().flip(1))
        rows = torch.arange(values.shape[1]) - since
        moved = at(values, rows)
        return cls(moved, at(clock, rows, 0), rows_from_first(~moved.isnan()), since)


def rows_from_first(holds: Tensor) -> Tensor:
    """(windows, rows) -> (windows, 1): the rows from the first true one to the end."""
    return (holds.cumsum(1) > 0).sum(1, keepdim=True)


def at(series: Tensor, rows: Tensor, outside: float | None = math.nan) -> Tensor:
    """series: (windows, ..., rows). rows: (windows, any). outside: for a row out of range; None clamps."""
    inside = rows.clamp(0, series.shape[-1] - 1)
    shape = len(rows), *[1] * (series.ndim - 2), -1
    found = series.gather(-1, inside.view(shape).expand(*series.shape[:-1], -1))
    return found if outside is None else found.where((rows == inside).view(shape), outside)


def sums_between(series: Tensor, starts: Tensor, stops: Tensor) -> tuple[Tensor, Tensor]:
    """The sum and the count of the readings in these spans of rows. Shapes are as in `at`."""
    seen = ~series.isnan()
    running = pad(torch.stack([series.where(seen, 0), seen.to(series.dtype)], 1).cumsum(-1), (1, 0))
    sums, counts = (at(running, stops, None) - at(running, starts, None)).unbind(1)
    return sums, counts


def find_seasons(
    values: Tensor, phases: Tensor, length: Tensor, period: int, memories: list[float]
) -> Tensor:
    """values: (windows, views, rows), with the same gaps in each view. phases: (windows, rows + future).

    Returns (windows, memories, views, rows + future), and 0 for a window that is too short.
    """
    n_rows, n_all = values.shape[-1], phases.shape[1]
    detrended = pad(values - _cycle_means(values, length, period), (0, n_all - n_rows), value=math.nan)
    # Sorted by phase, each row's other cycles lie next to it. The backward pass is a second, flipped copy.
    order = (phases * n_all + torch.arange(n_all)).double().sort(1).indices
    detrended, phases = (
        torch.stack([x, x.flip(-1)]) for x in (at(detrended, order, None), phases.gather(1, order))
    )
    seen = ~detrended[:, :, None, :1].isnan()
    inflow = torch.cat([detrended[:, :, None].where(seen, 0), seen], 3)
    goes_on = (phases == pad(phases[..., :-1], (1, 0), value=-1))[:, :, None, None]
    decay = values.new_tensor(memories)[:, None, None].where(seen, 1) * goes_on
    # Daylight saving can put a phase into a cycle twice.
    earlier = _shifted(_decayed_sums(decay, inflow, 2 * (n_all // period + 2)), 1) * goes_on
    both = earlier[0] + earlier[1].flip(-1)
    found = both[:, :, :-1] / both[:, :, -1:].clamp_min(1) * (length >= period + 2)[:, None, None]
    return at(found, order.scatter(1, order, torch.arange(n_all).expand_as(order)), None)


def _cycle_means(values: Tensor, length: Tensor, period: int) -> Tensor:
    """Like `values`: the mean of the cycle around each row. At the ends it goes on with the nearest slope."""
    rows = torch.arange(values.shape[-1]).expand(len(values), -1)
    sums, counts = sums_between(values, rows, rows + period)
    means, start, last = sums / counts.clamp_min(1), rows.shape[1] - length, (length - period).clamp_min(1)
    reach = last.clamp_max(period)
    place = (rows - start).double() - (period - 1) / 2
    inner = place.clamp_min(0).minimum(last.double())
    middle = (at(means, start + inner.long(), None) + at(means, start + (inner + 0.5).long(), None)) / 2
    ends = at(means, start + torch.cat([0 * last, reach, last - reach, last], 1), None)
    beyond = ((place - inner) / reach)[:, None]
    return middle + beyond * torch.where(
        beyond < 0, ends[..., 1:2] - ends[..., :1], ends[..., 3:] - ends[..., 2:3]
    )


def _decayed_sums(decay: Tensor, inflow: Tensor, longest: int) -> Tensor:
    """h[t] = decay[t]·h[t − 1] + inflow[t] along the last axis, where a decay of 0 ends every long run."""
    for doubling in range((min(longest, inflow.shape[-1]) - 1).bit_length()):
        inflow, decay = inflow + decay * _shifted(inflow, 2**doubling), decay * _shifted(decay, 2**doubling)
    return inflow


def _shifted(series: Tensor, rows: int) -> Tensor:
    return pad(series[..., :-rows], (rows, 0))


def smoothed_states(values: Tensor, gains: Tensor, kept: Tensor) -> Tensor:
    """Each smoother's level and trend after each row, (windows, rows, smoothers, 2, series).

    values: (windows, rows, series). gains: (windows, rows, smoothers, 2), 0 on a row that does not count.
    kept: (smoothers,), what a step leaves of the trend.
    """
    drift = torch.stack([torch.ones_like(kept), kept, 0 * kept, kept], -1).view(-1, 2, 2)
    gains = gains[..., None]

    def step(state: Tensor, transition: Tensor, gain: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        state = transition @ state + gain * value
        return state, state

    start = values.new_zeros(len(values), len(kept), 2, values.shape[-1])
    inputs = values.where(~values.isnan(), 0)[:, :, None, None]
    return recur(step, start, drift - gains * drift[:, :1], gains, inputs)


def latest_rows(counts: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """counts: (windows, rows) -> two (windows, most): the last rows that count, latest first, and whether
    there is such a row.
    """
    ranks = counts.flip(1).cumsum(1)
    places = ranks * (counts.flip(1) & (ranks <= most))
    rows = torch.arange(counts.shape[1]).flip(0).expand_as(places)
    found = torch.zeros(len(counts), most + 1, dtype=torch.int64).scatter(1, places, rows)[:, 1:]
    return found, torch.arange(most) < ranks[:, -1:]


def of_rows(table: Tensor, rows: Tensor) -> Tensor:
    """(windows, rows, ...) at (windows, any) rows, which are clamped."""
    flat = rows.clamp(0, table.shape[1] - 1) + table.shape[1] * torch.arange(len(table))[:, None]
    return table.flatten(0, 1)[flat]


def carried(damping: Tensor, leads: Tensor) -> Tensor:
    """(smoothers,) and (...) -> (..., smoothers): the trends that so many steps add up to."""
    return damping * (1 - damping ** leads[..., None]) / (1 - damping)


def extremes(values: Tensor) -> tuple[Tensor, Tensor]:
    """(windows, rows) -> two (windows, 1), of the readings."""
    seen = ~values.isnan()
    return values.where(seen, math.inf).amin(1, keepdim=True), values.where(seen, -math.inf).amax(
        1, keepdim=True
    )
