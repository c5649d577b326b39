"""Fitting a forecast's intervals to the errors that the same model made on the series' own past."""

import math

import torch
from torch import Tensor

from vi2d.heads.quantiles import HIGH, LOW, MEDIAN, NORMAL_SCORES

ORIGINS, SPARE_ORIGINS, LEADS = 16, 2, 6
HORIZONS_BACK, FEWEST_ROWS = 24, 300  # the origins span the longer of these, or 60% of the series
PRETRAINED_ERRORS, SCRATCH_ERRORS = 80, 10  # what the network's own widths are worth
SCORES = torch.tensor(NORMAL_SCORES, dtype=torch.float64)


def earlier_queries(n_given: Tensor, n_past: int, horizon: int) -> tuple[Tensor, Tensor, Tensor]:
    """Origins (series, origins), leads (origins, LEADS), and how much each origin's errors count, like them.

    n_given: (series,), the rows from the first reading on. Forecasts that overlap share their errors, so a
    short series has few independent ones. It then needs few origins, and its further ones count for nothing.
    """
    longest, per_origin = max(HORIZONS_BACK * horizon, FEWEST_ROWS), math.sqrt(horizon) * LEADS
    span = (3 * n_given[:, None] // 5).clamp_max(longest)
    count = (span.double() / per_origin).floor().long().clamp_max(ORIGINS - SPARE_ORIGINS) + SPARE_ORIGINS
    places = torch.arange(min(int(min(3 * n_past // 5, longest) / per_origin) + SPARE_ORIGINS, ORIGINS))
    origins = n_past - 2 - span * places * 1000 // (1000 * count + 37)  # off the beat of any season
    shares = (torch.arange(LEADS) + (places[:, None] * 7 % ORIGINS + 0.5) / ORIGINS) / LEADS
    worth = (span / per_origin / count).clamp_max(1) * (places < count)
    return origins.clamp_min(0), 1 + (horizon * shares).long(), worth


def widening(
    quantiles: Tensor, truth: Tensor, floor: Tensor, leads: Tensor, worth: Tensor, horizon: int, prior: int
) -> Tensor:
    """(series, targets, horizon): factors for the widths, from how often the 80% interval missed.

    quantiles: (series, targets, origins, LEADS, LEVELS). truth: without the last axis, NaN where unknown.
    floor: (series, targets). An interval that reaches it cannot miss below, and so says nothing.
    prior: how many errors the network's own widths are worth.
    """
    low, median, high = quantiles[..., LOW], quantiles[..., MEDIAN], quantiles[..., HIGH]
    counts = (~truth.isnan() & (low > floor[..., None, None]) & (high > low)) * worth[:, None, :, None]
    sizes = torch.where(truth > median, (truth - median) / (high - median), (median - truth) / (median - low))
    misses = (10 * (sizes.where(counts > 0, 0).clamp_max(5) - 1.02)).float().sigmoid() * counts
    apart = leads.flatten()[:, None].float().log() - torch.arange(1.0, horizon + 1).log()
    nearness = (-apart.square() / 2).exp()
    share = (misses.flatten(2).float() @ nearness + 0.2 * prior) / (
        counts.flatten(2).float() @ nearness + prior
    )
    # Near 80%, a normal interval's width goes with about this power of the share that it misses.
    return (share / 0.2).sqrt().double()
