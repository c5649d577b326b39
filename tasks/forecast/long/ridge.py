"""Fits the ridge regression that maps a look-back window to a forecast.

Each window's mean is subtracted first, and all channels share the same weights. Older steps are penalised
more than recent ones. The validation rows choose the strength of the penalty. They also choose whether it
pulls the forecast towards the window's mean or towards its last value.

The default look-back is 512 rows. For a short series, it is a third of the training rows that remain after
one horizon is set aside. A look-back of 96 or 720 rows is used instead if it lowers the validation error by
more than 3%.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from vi2d.data.windows import Windows, spread

PENALTIES = (1e-4, 1e-2, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)  # in units of the inputs' mean energy
CHOICES = tuple((anchor, penalty) for anchor in (0, 1) for penalty in PENALTIES)
UNVALIDATED_PENALTY = 0.3
LOOKBACK, OTHER_LOOKBACKS, MIN_LOOKBACK = 512, (96, 720), 2
CLEAR_GAIN = 0.03  # validation windows overlap so much that a smaller gain is noise
AGE_SCALE = 48
VALIDATION_SERIES = 4096


@dataclass
class WindowRidge:
    """A fitted linear map from a look-back window to the horizon.

    weight: (horizon, lookback), applied to a window less its mean. error: the validation MSE.
    choice: its anchor and penalty.
    """

    weight: Tensor
    error: float
    choice: tuple[int, float]


def choose_ridge(
    filled: np.ndarray, scaled: np.ndarray, train_end: int, overlap: bool, lookback: int | None, horizon: int
) -> WindowRidge:
    """Unless it is given, the look-back is the usual one, or another that validates clearly better."""
    rows, truth = torch.from_numpy(filled), torch.from_numpy(scaled)

    def fit(length: int) -> WindowRidge:
        return fit_window_ridge(rows, truth, train_end, train_end - length * overlap, length, horizon)

    if lookback:
        return fit(lookback)
    room = train_end if overlap else min(train_end, len(rows) - train_end)
    longest = max(MIN_LOOKBACK, (room - horizon) // 3)
    usual = fit(min(LOOKBACK, longest))
    others = [fit(length) for length in OTHER_LOOKBACKS if length <= longest]
    better = [ridge for ridge in others if ridge.error < (1 - CLEAR_GAIN) * usual.error]
    return min(better, key=lambda ridge: ridge.error, default=usual)


def clear_gain(truth: Tensor) -> float:
    """The share of the error by which an addition must beat the ridge on these (rows, targets).

    In backtests within the training and validation rows, smaller gains mostly turned into losses later.
    """
    return min(CLEAR_GAIN, 2.5 / max(1, int(truth.isfinite().sum())) ** 0.5)


def window_gram(rows: Tensor, length: int) -> Tensor:
    """(rows, channels) -> (length, length): the sum of w wᵀ over every channel's windows w.

    Moving one step down a diagonal drops the first product and adds one at the end, so no window is formed.
    """
    rows = rows.double()
    count = len(rows) - length + 1
    first_row = torch.zeros(length, dtype=torch.float64)
    for block in rows.T.split(64):
        spectrum = torch.fft.rfft(block[:, :count], len(rows)).conj() * torch.fft.rfft(block)
        first_row += torch.fft.irfft(spectrum.sum(0), len(rows))[:length]
    leaving, entering = rows[: length - 1], rows[count:]
    change = entering @ entering.T - leaving @ leaving.T
    gram = torch.zeros(length, length, dtype=torch.float64)
    gram[0] = first_row
    for index in range(1, length):
        gram[index, index:] = gram[index - 1, index - 1 : -1] + change[index - 1, index - 1 :]
    return gram + gram.triu(1).T


def penalty_profile(lookback: int) -> Tensor:
    """(lookback,) with a mean of 1. Older steps pay more for their weight, since they say less."""
    profile = 1 + torch.arange(lookback, 0, -1, dtype=torch.float64) / AGE_SCALE
    return profile / profile.mean()


def fit_window_ridge(
    rows: Tensor,
    truth: Tensor,
    train_end: int,
    validation_start: int,
    lookback: int,
    horizon: int,
    choice: tuple[int, float] = (0, UNVALIDATED_PENALTY),
    gram: Tensor | None = None,
    tried: Sequence[tuple[int, float]] = CHOICES,
) -> WindowRidge:
    """Fit on rows before `train_end`, with the penalty that does best on windows from `validation_start`.

    rows: (rows, channels) with gaps filled. truth: the same with NaN in the gaps.
    choice: the anchor and penalty to use where no window validates. tried: those to choose from.
    gram: in place of the training rows' `window_gram`.
    """
    gram = window_gram(rows[:train_end], lookback + horizon) if gram is None else gram
    gram = gram - gram[:lookback].mean(0, keepdim=True)
    gram = gram - gram[:, :lookback].mean(1, keepdim=True)
    gram = gram / gram.diagonal()[:lookback].mean().clamp_min(1e-6)
    freedom = penalty_profile(lookback).rsqrt()[:, None]
    energies, directions = torch.linalg.eigh(freedom * gram[:lookback, :lookback] * freedom.T)
    directions = freedom * directions
    # A penalty pulls towards zero, which forecasts the mean; from the second anchor, towards the last value.
    anchors = torch.zeros(2, lookback, horizon, dtype=torch.float64)
    anchors[1, -1] = 1
    remainders = directions.T @ (gram[:lookback, lookback:] - gram[:lookback, :lookback] @ anchors)

    def solve(anchor: int, penalty: float) -> Tensor:
        shrunk = remainders[anchor] / (energies.clamp_min(0)[:, None] + penalty)
        return (anchors[anchor] + directions @ shrunk).float()

    if len(rows) - validation_start < lookback + horizon:
        return WindowRidge(solve(*choice).T, float("nan"), choice)
    inputs, targets = _validation_series(rows[validation_start:], truth[validation_start:], lookback, horizon)
    weights = ((one, solve(*one)) for one in tried)
    fits = (
        WindowRidge(weight.T, (inputs @ weight - targets).square().nanmean().item(), one)
        for one, weight in weights
    )
    return min(fits, key=lambda fit: fit.error)


def validation_starts(n_windows: int, n_channels: int) -> np.ndarray:
    """The windows that are scored, evenly spread."""
    return spread(n_windows, max(16, VALIDATION_SERIES // n_channels))


def _validation_series(rows: Tensor, truth: Tensor, lookback: int, horizon: int) -> tuple[Tensor, Tensor]:
    """(series, lookback) inputs and (series, horizon) targets, less the inputs' mean."""
    futures = Windows(truth[lookback:], horizon)
    starts = validation_starts(len(futures), rows.shape[1])
    inputs = Windows(rows, lookback)[starts].transpose(1, 2).flatten(0, 1)
    mean = inputs.mean(1, keepdim=True)
    return inputs - mean, futures[starts].transpose(1, 2).flatten(0, 1) - mean
