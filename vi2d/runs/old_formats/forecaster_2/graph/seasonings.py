"""The experts' seasonal adjustments in tensor code."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from vi2d.runs.old_formats.forecaster_2.graph.recursions import Aligned, at, find_seasons
from vi2d.runs.old_formats.forecaster_2.pretrained.experts import N_SEASONINGS, TINY


def dated_period(short: int, long: int) -> int:
    """A year of whole weeks keeps the weekday, and one day more keeps the date."""
    return long + (long == 52 * short > 0)


def seasonings(views: Tensor, series: Aligned, short: int, long: int) -> Tensor:
    """views: (windows, 2, rows) -> (windows, 2, N_SEASONINGS, rows + a cycle), 0 where a window is short."""
    n_rows, length, dated = views.shape[-1], series.length, dated_period(short, long)
    ticks = torch.cat([series.ticks, series.ticks[:, -1:] + torch.arange(1, max(short, dated) + 1)], 1)
    if short < 2:
        return views.new_zeros(len(views), 2, N_SEASONINGS, ticks.shape[1])
    start = n_rows - length
    slow, quick, steady, latest = find_seasons(
        views, ticks % short, length, short, [0.88, 0.55, 0.97, 0.15]
    ).unbind(1)
    varied = [latest, _blurred(slow, start, max(1, short // 9), short)]
    others = torch.stack([*varied, _blurred(quick, start, max(1, short // 40), short)], 2)
    if long > 1:
        by_weekday = find_seasons(views, ticks % long, length, long, [0.75])[:, 0]
        rest = find_seasons(views - slow[..., :n_rows], ticks % dated, length, dated, [0.9])[:, 0]
        if dated != long:
            by_weekday = _by_weekday_or_date(views, ticks % dated, start, dated, by_weekday, rest + slow)
        with_long = [by_weekday, _blurred(rest, start, min(short, long // 40), dated) + slow, rest + slow]
        others = torch.stack(with_long, 2).where((length >= long + 3)[..., None, None], others)
    firsts = torch.stack(
        [torch.zeros_like(slow), slow, quick, _blurred(steady, start, short // 24, short)], 2
    )
    return torch.cat([firsts, others], 2) * (length >= short + 2)[..., None, None]


def _blurred(season: Tensor, start: Tensor, radius: int, period: int) -> Tensor:
    """The season's running mean. Past either end, it repeats."""
    if not radius:
        return season
    rows = torch.arange(-radius, season.shape[-1] + radius)
    rows = rows + period * (rows < start) - period * (rows >= season.shape[-1])
    return _running_sums(at(season, rows, None), 2 * radius + 1) / (2 * radius + 1)


def _by_weekday_or_date(
    views: Tensor, phases: Tensor, start: Tensor, year: int, by_weekday: Tensor, by_date: Tensor
) -> Tensor:
    n_rows, n_all = views.shape[-1], phases.shape[1]
    errors = (views.diff() - torch.stack([by_weekday, by_date])[..., :n_rows].diff()).square()
    near = _running_sums(pad(errors.where(~errors.isnan(), 0), (4, 4)), 8)
    near = pad(near * (torch.arange(n_rows) >= start)[:, None], (0, n_all - n_rows))
    places = phases[:, None].expand_as(near)
    total = near.new_zeros(*near.shape[:-1], year).scatter_add(-1, places, near)
    first, second = (total.gather(-1, places) - near) ** 3
    return by_weekday.lerp(by_date, (first + TINY) / (first + second + 2 * TINY))


def _running_sums(series: Tensor, width: int) -> Tensor:
    """Along the last axis, which becomes width − 1 shorter."""
    sums = pad(series.cumsum(-1), (1, 0))
    return sums[..., width:] - sums[..., :-width]
