"""A ridge classifier on random dilated filters, after MiniRocket (Dempster, Schmidt and Webb 2021)."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

MOST_CASES = 1000  # with more, the network needs no second opinion
DILATIONS, FILTERS, TAPS, LEVELS = 8, 96, 9, 3
MOST_MIXED, COPIES, MOST_ROWS, LEVEL_CASES = 9, 3, 1600, 16
PENALTY, SOFTNESS = 0.1, 0.1  # in the features' whole energy, and in a response's deviation
VOICE = 5.0  # what a sure answer adds to its class's score: as much as a sure network gives
VALUES_AT_ONCE = 500_000


class FilterRidge(nn.Module):
    """A feature is the share of steps at which one filter, on a few channels, responds above one level."""

    mixes: Tensor
    filters: Tensor
    levels: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(self, n_channels: int, length: int, n_classes: int) -> None:
        super().__init__()
        widest = max(1.0, (length - 1) / (TAPS - 1))
        self.dilations = [round(widest ** (index / (DILATIONS - 1))) for index in range(DILATIONS)]
        self.register_buffer("mixes", torch.zeros(DILATIONS, FILTERS, n_channels))
        self.register_buffer("filters", torch.zeros(DILATIONS, FILTERS, 1, TAPS))
        self.register_buffer("levels", torch.zeros(DILATIONS, LEVELS, FILTERS, 1))
        self.register_buffer("weight", torch.zeros(DILATIONS * LEVELS * FILTERS, n_classes))
        self.register_buffer("bias", torch.zeros(n_classes))

    def forward(self, series: Tensor) -> Tensor:
        """(batch, length, channels) -> (batch, classes), to add to the network's scores."""
        return self.features(series) @ self.weight + self.bias

    def features(self, series: Tensor) -> Tensor:
        """(batch, length, channels) -> (batch, features). A ramp for the step keeps them continuous."""
        shares: list[Tensor] = []
        for index in range(DILATIONS):
            responses = self._responses(series, index)
            shares += [(responses - level).clamp(-1, 1).mean(-1) for level in self.levels[index]]
        return torch.cat(shares, 1) / 2

    @torch.no_grad()
    def fit(self, read: Callable[[np.ndarray, bool], Tensor], labels: Tensor, weights: Tensor) -> None:
        """read: these cases, distorted or not, as (batch, length, channels). labels, weights: (cases,)."""
        n_cases = len(labels)
        sample = read(torch.randperm(n_cases)[:LEVEL_CASES].numpy(), False)
        self._draw(sample)
        copies = 1 + min(COPIES, max(0, MOST_ROWS // n_cases - 1))
        n_batches = min(n_cases, math.ceil(n_cases * sample.shape[1] * FILTERS / VALUES_AT_ONCE))
        batches = np.array_split(np.arange(n_cases), n_batches)
        found = torch.cat(
            [self.features(read(cases, copy > 0)) for copy in range(copies) for cases in batches]
        )
        targets = functional.one_hot(labels, len(self.bias)).repeat(copies, 1)
        self.weight, self.bias, skill = ridge(found, targets, weights.repeat(copies), n_cases)
        self.weight, self.bias = VOICE * skill * self.weight, VOICE * skill * self.bias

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


def ridge(features: Tensor, targets: Tensor, weights: Tensor, n_cases: int) -> tuple[Tensor, Tensor, float]:
    """(rows, features), (rows, classes) and (rows,), copy after copy of the cases -> weight, bias and skill.

    The mean target is left out, since the network knows how common each class is. skill: from 0 to 1, the
    slope of the targets on what is predicted for each case without any of its copies.
    """
    shares, root = (weights / weights.sum())[:, None], (weights / weights.mean()).sqrt()[:, None]
    mean, deviation = (shares * features).sum(0), features.std(0) + 0.01
    scaled, wanted = (
        root * (features - mean) / deviation,
        (root * (targets - (shares * targets).sum(0))).double(),
    )
    kernel = (scaled @ scaled.T).double() + PENALTY * scaled.shape[1] * torch.eye(len(scaled))
    # The added term fits the mean anew. Without it, the other cases would betray the one that is left out.
    inverse = torch.cholesky_inverse(torch.linalg.cholesky(kernel + 1e3 * scaled.shape[1] * root * root.T))
    dual, copies = inverse @ wanted, len(scaled) // n_cases
    own = inverse.reshape(copies, n_cases, copies, n_cases).diagonal(dim1=1, dim2=3).movedim(2, 0)
    misses = torch.linalg.solve(own, dual.view(copies, n_cases, -1).transpose(0, 1))[:, 0]
    left_out = wanted[:n_cases] - misses
    skill = (left_out * wanted[:n_cases]).sum() / left_out.square().sum().clamp_min(1e-12)
    weight = scaled.T @ dual.float() / deviation[:, None]
    return weight, -mean @ weight, skill.clamp(0, 1).item()
