"""A ridge regression on random dilated filters, after MiniRocket (Dempster, Schmidt and Webb 2021)."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from vi2d.tasks.ridge import fit_ridge

MOST_CASES = 1000  # with more, the network needs no second opinion
DILATIONS, FILTERS, TAPS, LEVELS = 8, 96, 9, 3
MOST_MIXED, COPIES, MOST_ROWS, LEVEL_CASES = 9, 3, 1600, 16
PENALTY = 0.125  # as `fit_ridge` takes it
SOFTNESS = 0.1  # in a response's deviation
LEAST_DEVIATION = 0.01  # of a feature
VOICE = 5.0  # what a sure answer adds to its class's score: as much as a sure network gives
VALUES_AT_ONCE = 500_000

# From the numbers of some cases, and whether to distort them, to (batch, length, channels).
Read = Callable[[np.ndarray, bool], Tensor]


class FilterRidge(nn.Module):
    """A feature is the share of steps at which one filter, on a few channels, responds above one level."""

    mixes: Tensor
    filters: Tensor
    levels: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(self, n_channels: int, length: int, n_outputs: int) -> None:
        super().__init__()
        widest = max(1.0, (length - 1) / (TAPS - 1))
        self.dilations = [round(widest ** (index / (DILATIONS - 1))) for index in range(DILATIONS)]
        self.register_buffer("mixes", torch.zeros(DILATIONS, FILTERS, n_channels))
        self.register_buffer("filters", torch.zeros(DILATIONS, FILTERS, 1, TAPS))
        self.register_buffer("levels", torch.zeros(DILATIONS, LEVELS, FILTERS, 1))
        self.register_buffer("weight", torch.zeros(DILATIONS * LEVELS * FILTERS, n_outputs))
        self.register_buffer("bias", torch.zeros(n_outputs))

    def forward(self, series: Tensor) -> Tensor:
        """(batch, length, channels) -> (batch, outputs), to add to the network's."""
        return self.features(series) @ self.weight + self.bias

    def features(self, series: Tensor) -> Tensor:
        """(batch, length, channels) -> (batch, features). A ramp for the step keeps them continuous."""
        shares: list[Tensor] = []
        for index in range(DILATIONS):
            responses = self._responses(series, index)
            shares += [(responses - level).clamp(-1, 1).mean(-1) for level in self.levels[index]]
        return torch.cat(shares, 1) / 2

    @torch.no_grad()
    def training_features(self, read: Read, n_cases: int, copies: int = 1) -> Tensor:
        """Draw the filters. Returns (copies × cases, features), where the further copies are distorted."""
        sample = read(torch.randperm(n_cases)[:LEVEL_CASES].numpy(), False)
        self._draw(sample)
        n_batches = min(n_cases, math.ceil(n_cases * sample.shape[1] * FILTERS / VALUES_AT_ONCE))
        batches = np.array_split(np.arange(n_cases), n_batches)
        return torch.cat(
            [self.features(read(cases, copy > 0)) for copy in range(copies) for cases in batches]
        )

    def fit_classes(self, read: Read, labels: Tensor, weights: Tensor) -> None:
        """labels, weights: (cases,). The scores count as far as they predict the cases that are left out."""
        n_cases = len(labels)
        copies = 1 + min(COPIES, max(0, MOST_ROWS // n_cases - 1))
        found = self.training_features(read, n_cases, copies)
        targets = functional.one_hot(labels, len(self.bias)).float()
        targets -= weights @ targets / weights.sum()  # the network knows how common each class is
        deviation = found.std(0) + LEAST_DEVIATION
        ridge = fit_ridge(
            found / deviation, targets.repeat(copies, 1), [PENALTY], weights.repeat(copies), n_cases
        )
        weighted = weights[:, None] * ridge.held_out
        skill = ((weighted * targets).sum() / (weighted * ridge.held_out).sum().clamp_min(1e-12)).clamp(0, 1)
        self.weight.copy_(VOICE * skill * ridge.weight / deviation[:, None])
        self.bias.copy_(VOICE * skill * ridge.bias)

    def _responses(self, series: Tensor, index: int) -> Tensor:
        """(batch, FILTERS, length)."""
        mixed, dilation = self.mixes[index] @ series.transpose(1, 2), self.dilations[index]
        return functional.conv1d(mixed, self.filters[index], None, 1, TAPS // 2 * dilation, dilation, FILTERS)

    def _draw(self, sample: Tensor) -> None:
        """The levels are responses to the sample, and the filters are scaled to the ramp."""
        n_channels = self.mixes.shape[-1]
        counts = min(n_channels, MOST_MIXED) ** torch.rand(DILATIONS, FILTERS, 1) + 1
        is_mixed = torch.rand_like(self.mixes).argsort().argsort() < counts.floor()
        self.mixes = is_mixed * torch.randn_like(self.mixes).sign()
        filters = torch.randn_like(self.filters)
        self.filters = filters - filters.mean(-1, keepdim=True)
        for index in range(DILATIONS):
            responses = self._responses(sample, index).transpose(0, 1).flatten(1)
            unit = SOFTNESS * responses.std(1, correction=0, keepdim=True).clamp_min(1e-2)
            self.filters[index] /= unit[..., None]
            drawn = responses.gather(1, torch.randint(responses.shape[1], (FILTERS, LEVELS)))
            self.levels[index] = (drawn / unit).T[..., None]
