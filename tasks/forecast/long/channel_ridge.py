"""Adapts the long forecaster's shared ridge regression to each channel.

Three additions are tried:

- Each channel's average daily or weekly cycle is taken into account, using the timestamps.
- Windows that vary unusually much get less weight in the fit.
- Each channel gets weights of its own for the 16 directions in which the windows vary most.

The additions are kept only if together they clearly lower the validation error. With n validation values, the
error must fall by the fraction 2.5/√n, or by 3% if that is less. The network's correction later has to pass
the same test.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from vi2d.data.windows import Windows
from vi2d.tasks.forecast.long.ridge import (
    WindowRidge,
    clear_gain,
    fit_window_ridge,
    penalty_profile,
    validation_starts,
)

CYCLE_SHARE, LEAST_CYCLES = 0.7, 8  # a cycle changes over the year, so the window still tells part of it
LEAST_GAIN = 0.003  # of the validation error, for a cycle or a longer one
DIRECTIONS, OWN_PENALTIES = 16, (0.05, 0.15, 0.5)  # in units of a channel's whole energy
SHARED_SERIES, OWN_WINDOWS, SERIES_AT_ONCE = 24_000, 3000, 2048


@dataclass(frozen=True)
class ChannelSizes:
    """The sizes of a `ChannelRidge`, which are stored with the model.

    phases: the rows in the channels' cycle, or 0. directions: those in which each has its own weights.
    """

    phases: int
    directions: int


class ChannelRidge(nn.Module):
    """A linear forecast with shared weights, plus a cycle and some weights for each channel.

    cycle: (phases + 1, targets), whose last row is 0 for undated rows. shared: (lookback, horizon).
    directions: (lookback, directions), along which windows vary most. own: (targets, directions, horizon).
    """

    cycle: Tensor
    shared: Tensor
    directions: Tensor
    own: Tensor

    def __init__(self, sizes: ChannelSizes, lookback: int, horizon: int, n_targets: int) -> None:
        super().__init__()
        self.register_buffer("cycle", torch.zeros(sizes.phases + 1, n_targets))
        self.register_buffer("shared", torch.zeros(lookback, horizon))
        self.register_buffer("directions", torch.zeros(lookback, sizes.directions))
        self.register_buffer("own", torch.zeros(n_targets, sizes.directions, horizon))

    @property
    def sizes(self) -> ChannelSizes:
        return ChannelSizes(len(self.cycle) - 1, self.own.shape[1])

    def forward(self, history: Tensor, phases: Tensor) -> Tensor:
        """(batch, lookback, targets) and (batch, lookback + horizon) -> (batch, horizon, targets)."""
        cycle, lookback = _at(self.cycle, phases), history.shape[1]
        series = (history - cycle[:, :lookback]).permute(2, 0, 1)
        mean = series.mean(-1, keepdim=True)
        series = (series - mean).contiguous()
        forecast = series @ self.shared + series @ self.directions @ self.own + mean
        return forecast.permute(1, 2, 0) + cycle[:, lookback:]


def fit_channel_ridge(
    rows: Tensor, truth: Tensor, phases: Tensor, day: int, train_end: int, first: int, plain: WindowRidge
) -> ChannelRidge | None:
    """Validation chooses the cycle, whether to weigh windows, and how far a channel may depart.

    rows, truth: as in `fit_window_ridge`. phases: (rows,), as `week_phases` gives. day: its rows, or 0.
    first: the row on which the first validation window begins. None is for no clear gain over `plain`.
    """
    (horizon, lookback), n_targets = plain.weight.shape, rows.shape[1]
    if np.isnan(plain.error):  # nothing validates
        return None

    def ridge_without(cycle: Tensor, gram: Tensor | None = None) -> WindowRidge:
        part, (anchor, penalty) = _at(cycle, phases), plain.choice
        tried = [(anchor, penalty * factor) for factor in ((1,) if gram is None else (1 / 3, 1, 3))]
        return fit_window_ridge(
            rows - part, truth - part, train_end, first, lookback, horizon, plain.choice, gram, tried
        )

    cycle, best = torch.zeros(1, n_targets), plain
    for length in (day, 7 * day):
        if length > 1 and train_end >= LEAST_CYCLES * length:
            tried = mean_cycle(truth[:train_end], phases[:train_end], length)
            if (found := ridge_without(tried)).error < (1 - LEAST_GAIN) * best.error:
                cycle, best = tried, found
    training = (rows - _at(cycle, phases))[:train_end]
    gram = _weighted_gram(Windows(training, lookback + horizon), lookback, n_targets)
    best = min(best, ridge_without(cycle, gram), key=lambda ridge: ridge.error)
    model = ChannelRidge(
        ChannelSizes(len(cycle) - 1, min(DIRECTIONS, lookback)), lookback, horizon, n_targets
    )
    model.cycle.copy_(cycle)
    model.shared.copy_(best.weight.T)
    error = best.error
    if n_targets > 1:
        model.directions.copy_(_main_directions(gram[:lookback, :lookback], model.sizes.directions))
        error = _fit_own(model, training, rows[first:], truth[first:], phases[first:])
    return model if error < (1 - clear_gain(truth[train_end:])) * plain.error else None


def mean_cycle(truth: Tensor, phases: Tensor, length: int) -> Tensor:
    """(rows, targets) -> (length + 1, targets): each phase's mean departure from the cycle around it."""
    is_seen = ~truth.isnan()
    sums, counts = (
        functional.pad(part.double().cumsum(0), (0, 0, 1, 0)) for part in (truth.nan_to_num(), is_seen)
    )
    levels = (sums[length:] - sums[:-length]) / (counts[length:] - counts[:-length])
    middle = slice(length // 2, length // 2 + len(levels))
    # Clipped, so that one wild reading is not forecast again every day.
    departures, places = (truth[middle] - levels).clamp(-5, 5), phases[middle] % length
    empty = torch.zeros(length + 1, truth.shape[1], dtype=torch.float64)
    totals = empty.index_add(0, places, departures.nan_to_num())
    seen = empty.index_add(0, places, is_seen[middle].double())
    return (CYCLE_SHARE * totals / seen.clamp_min(1)).float()


def _at(cycle: Tensor, phases: Tensor) -> Tensor:
    length = len(cycle) - 1
    return functional.embedding(torch.where(phases < 0, length, phases % max(length, 1)), cycle)


def _weighted(series: Tensor, lookback: int) -> Tensor:
    """(..., lookback + horizon) less the look-back's mean, and scaled so that wild windows do not rule."""
    series = series - series[..., :lookback].mean(-1, keepdim=True)
    deviation = series[..., :lookback].square().mean(-1, keepdim=True).sqrt()
    return series * (deviation + 0.1 * deviation.mean() + 1e-6).rsqrt()


def _scattered(count: int, most: int) -> np.ndarray:
    """An even stride could keep to a few phases of a cycle."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _weighted_gram(windows: Windows, lookback: int, n_targets: int) -> Tensor:
    starts = _scattered(len(windows), max(1, SHARED_SERIES // n_targets))
    n_parts = -(-len(starts) * n_targets // SERIES_AT_ONCE)
    parts = (starts[first::n_parts] for first in range(min(n_parts, len(starts))))
    batches = (_weighted(windows[part].transpose(1, 2), lookback).flatten(0, 1) for part in parts)
    return sum(((series.T @ series).double() for series in batches), torch.zeros((), dtype=torch.float64))


def _main_directions(gram: Tensor, count: int) -> Tensor:
    """With the ridge's penalty on age, a small one on a channel's own weights would leave only these."""
    freedom = penalty_profile(len(gram)).rsqrt()[:, None]
    return freedom * torch.linalg.eigh(freedom * gram * freedom.T).eigenvectors[:, -count:]


def _fit_own(model: ChannelRidge, training: Tensor, rows: Tensor, truth: Tensor, phases: Tensor) -> float:
    """A ridge per channel on what the shared one leaves, and its error on these later rows."""
    (lookback, horizon), options = model.shared.shape, [model.own.clone()]
    starts = _scattered(len(training) - lookback - horizon + 1, OWN_WINDOWS)
    penalties = torch.tensor(OWN_PENALTIES)[:, None, None] * torch.eye(model.sizes.directions)
    solutions = []
    for column in training.T.contiguous():
        series = _weighted(column.unfold(0, lookback + horizon, 1)[starts], lookback)
        features = series[:, :lookback] @ model.directions
        products, energy = features.T @ series, series[:, :lookback].square().sum()
        left = products[:, lookback:] - products[:, :lookback] @ model.shared
        solutions.append(torch.linalg.solve(features.T @ features + (energy + 1e-6) * penalties, left[None]))
    options += torch.stack(solutions, 1).unbind()

    futures = Windows(truth[lookback:], horizon)
    starts = validation_starts(len(futures), rows.shape[1])
    history, clock = Windows(rows, lookback)[starts], phases.unfold(0, lookback + horizon, 1)[starts]
    errors = model(history, clock) - futures[starts]
    series = (history - _at(model.cycle, clock[:, :lookback])).permute(2, 0, 1)
    features = (series - series.mean(-1, keepdim=True)) @ model.directions
    losses = [(errors + (features @ own).permute(1, 2, 0)).square().nanmean().item() for own in options]
    model.own.copy_(options[int(np.argmin(losses))])
    return min(losses)
