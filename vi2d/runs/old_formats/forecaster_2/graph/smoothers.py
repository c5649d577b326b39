"""The smoothers' forecast in tensor code."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from vi2d.runs.old_formats.forecaster_2 import recursions
from vi2d.runs.old_formats.forecaster_2.graph.recursions import (
    Aligned,
    at,
    carried,
    extremes,
    find_seasons,
    latest_rows,
    of_rows,
    smoothed_states,
)
from vi2d.runs.old_formats.forecaster_2.smoothers import (
    ADJUSTMENTS,
    FEW_ROWS,
    FIRST_GUESS,
    SHARPNESS,
    SPARSE_DOUBT,
    SURPRISE,
    SURPRISE_POWER,
    Adjustment,
)

LEVEL_GAIN, TREND_GAIN, DAMPING, KEPT = map(
    torch.from_numpy, (recursions.LEVEL_GAIN, recursions.TREND_GAIN, recursions.DAMPING, recursions.KEPT)
)


def smooth(values: Tensor, clock: Tensor, seasons: list[int]) -> tuple[Tensor, Tensor, Tensor]:
    """The fields of `Smoothed`. values: (windows, steps) in float64. clock: (windows, steps + horizon)."""
    series, future = Aligned.of(values, clock), clock[:, values.shape[1] :]
    last, count = series.values[:, -1:], (~values.isnan()).sum(1, keepdim=True).double()
    ahead = (series.since + torch.arange(1, future.shape[1] + 1)).double()
    furthest = (series.length // 3).double().clamp_min(1).minimum(ahead[:, -1:])
    leads = torch.cat([torch.ones_like(furthest), furthest.sqrt().round(), furthest], 1)
    n_scored = min(max(4 * (seasons or [1])[0], 2 * future.shape[1], 48), 340)

    used = [one for one in ADJUSTMENTS if one.season <= len(seasons)]
    season = torch.tensor([one.season for one in used]).repeat_interleave(len(DAMPING))
    has_trend = (DAMPING > 0).repeat(len(used))
    paths, record = _candidates(series, future, seasons, used, ahead, leads.long(), n_scored)
    latest, errors, squares = record[:, :1], record[:, 1::2], record[:, 2::2]
    zeros = ((values == 0).sum(1, keepdim=True) / count.clamp_min(1))[..., None]
    weights = _weights(
        errors ** (1 - zeros) * squares ** (zeros / 2),
        latest,
        count.clamp(1, n_scored).sqrt() / leads**0.25,
        SPARSE_DOUBT * zeros * (season > 0),
    )
    ends = leads.log()[:, None]
    passed = ((ahead.log()[..., None] - ends[..., :2]) / ends.diff().clamp_min(1e-9)).clamp(0, 1)
    nearness = pad(passed, (1, 0), value=1) - pad(passed, (0, 1))

    members = torch.stack([season >= 0, ~has_trend, has_trend, season == 0, season == 1, season == 2], 1)
    shares = nearness @ weights
    totals, masses = (shares * paths) @ members.double(), shares @ members.double()
    mixtures = (totals / masses).where(masses > 1e-200, totals[..., :1]) + last[..., None]

    # Not by the weights: in some runtimes exp(-inf) is just above 0.
    scored = (weights * errors.where(errors < math.inf, 0)).sum(-1, keepdim=True)
    error = (nearness @ (scored + 1e-300).log()).exp()[..., 0] * (ahead / furthest).clamp_min(1).sqrt()
    disagreement = ((shares * paths * paths).sum(-1) - totals[..., 0].square()).clamp_min(0)
    guess = FIRST_GUESS * last.abs() * (count < FEW_ROWS) / count.clamp_min(1).square() * ahead.sqrt()
    error = ((error.square() + disagreement).sqrt() + guess).cummax(1).values
    return mixtures[..., 0], error, mixtures[..., 1:]


def _candidates(
    series: Aligned,
    future: Tensor,
    seasons: list[int],
    used: list[Adjustment],
    ahead: Tensor,
    leads: Tensor,
    n_scored: int,
) -> tuple[Tensor, Tensor]:
    """(windows, horizon, candidates) less the last value, and (windows, 1 + 2 × leads, candidates) errors."""
    values, n_rows = series.values, series.values.shape[1]
    last, (low, high) = values[:, -1:], extremes(values)
    is_positive = (low > 0) & (low < high)
    views = torch.stack([values - last, (values / last).log().where(is_positive, 0 * values)], 1)
    ticks = torch.cat([series.ticks, future], 1)
    found = {(0, 0.0): values.new_zeros(len(values), 2, ticks.shape[1])}
    for number, period in enumerate(seasons, 1):
        memories = sorted({one.memory for one in used if one.season == number})
        by_memory = find_seasons(views, ticks % period, series.length, period, memories)
        found |= {(number, memory): by_memory[:, place] for place, memory in enumerate(memories)}
    cycles = torch.stack([found[one.season, one.memory][:, int(one.in_logs)] for one in used], -1)
    in_logs = torch.tensor([one.in_logs for one in used])
    adjusted = views.transpose(1, 2)[..., in_logs.long()] - cycles[:, :n_rows]
    final, record = _run(adjusted, values[..., None].where(in_logs, 1), leads, n_scored)

    paths = (
        final[:, :, :, 0] + carried(DAMPING, ahead)[..., None] * final[:, :, :, 1] + cycles[:, n_rows:, None]
    )
    most_growth = (high / low).where(is_positive, 1).log().clamp_max(2.3) + 0.7
    grown = last[..., None, None] * paths.minimum(most_growth[..., None, None]).expm1()
    least = torch.tensor([seasons[one.season - 1] + 2 if one.season else 0 for one in used])
    suits = (is_positive | ~in_logs) & (series.length >= least)
    paths, record = grown.where(in_logs, paths), record.where(suits[:, None, None], math.inf)
    return paths.mT.flatten(-2), record.mT.flatten(-2)


def _run(values: Tensor, sizes: Tensor, leads: Tensor, n_scored: int) -> tuple[Tensor, Tensor]:
    """values, sizes: (windows, rows, adjustments). Returns the last states, as `smoothed_states` gives them,
    and the errors, (windows, 1 + 2 × leads, smoothers, adjustments).
    """
    n_rows, seen = values.shape[1], ~values[..., 0].isnan()
    rows, readings = torch.arange(n_rows), seen.cumsum(1)
    # They start at the last reading that leaves them their run-in, or else at the first.
    first = at(readings, n_rows - n_scored - leads[:, -1:] - recursions.RUN_IN, 0).clamp_min(1)
    start = (readings < first).sum(1, keepdim=True)
    count = (readings - first + 1).clamp_min(1).double()[..., None]
    as_line = 3 / (count + 2)
    level = LEVEL_GAIN.maximum(as_line.where(DAMPING > 0, 1 / count))
    trend = TREND_GAIN.maximum(LEVEL_GAIN * as_line / 3).maximum(4 / (count + 2).square()) * (count > 1)
    gains = torch.stack([level, trend], -1) * (seen & (rows >= start))[..., None, None]
    states = smoothed_states(values, gains, KEPT)

    predicted = states[:, -2, :, 0] + KEPT[:, None] * states[:, -2, :, 1]
    record = [(values[:, -1:] - predicted).abs() * sizes[:, -1:] * (start < n_rows - 1)[..., None]]
    for lead in leads.split(1, 1):
        scored, is_scored = latest_rows(seen & (rows >= start + lead) & (rows >= n_rows - n_scored), n_scored)
        before = of_rows(states, scored - lead)
        forecast = before[..., 0, :] + carried(DAMPING, lead)[..., None] * before[..., 1, :]
        errors = of_rows(sizes, scored)[:, :, None] * (of_rows(values, scored)[:, :, None] - forecast).abs()
        errors = errors.where(is_scored[..., None, None], 0)
        weights = ((1 - 2 / n_scored) ** torch.arange(n_scored).double() * is_scored)[..., None, None]
        record += [(weights * one).sum(1) / weights.sum(1).clamp_min(1) for one in (errors, errors.square())]
    return states[:, -1:], torch.stack(record, 1)


def _weights(errors: Tensor, latest: Tensor, evidence: Tensor, doubt: Tensor) -> Tensor:
    logs = (errors + 1e-9 * errors.amin((1, 2), keepdim=True) + 1e-300).log()
    scores = -SHARPNESS * evidence[..., None] * (0.1 * logs[:, :1] + 0.9 * logs)
    surprise = latest / (errors[:, :1].amin(-1, keepdim=True) + 1e-300)
    scores = scores - SURPRISE_POWER * (surprise / SURPRISE).clamp(1, 1e6).log() - doubt
    odds = (scores - scores.amax(-1, keepdim=True)).exp()
    return odds / odds.sum(-1, keepdim=True)
