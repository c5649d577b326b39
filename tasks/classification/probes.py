"""Quick classifiers that show how well classes can be told apart, without training a network."""

import torch
from torch import Tensor
from torch.nn import functional

MAX_LENGTH, MAX_CHANNELS, MIXED_CHANNELS = 256, 32, 4
FILTERS, TAPS, DILATIONS = 24, 7, 4
PENALTIES = (0.03, 1.0)


class Features:
    """What the probes see of a case. The random filters come from PyTorch's generator."""

    def __init__(self, length: int, n_channels: int) -> None:
        self.length, kept = min(length, MAX_LENGTH), min(n_channels, MAX_CHANNELS)
        self.projection = torch.eye(kept) if kept == n_channels else torch.randn(kept, n_channels)
        widest = max(1.0, self.length / TAPS / 2)
        self.dilations = [round(widest ** (index / (DILATIONS - 1))) for index in range(DILATIONS)]
        self.mixes = torch.randn(DILATIONS, min(kept, MIXED_CHANNELS), kept)
        self.filters = torch.randn(DILATIONS, FILTERS, min(kept, MIXED_CHANNELS), TAPS)

    def __call__(self, series: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, length, channels) -> the values and the filters' findings, each (batch, features)."""
        values = self.projection @ functional.adaptive_avg_pool1d(series.transpose(1, 2), self.length)
        found = []
        for mix, filters, dilation in zip(self.mixes, self.filters, self.dilations, strict=True):
            responses = functional.conv1d(mix @ values, filters, dilation=dilation, padding="same")
            found += [responses.amax(2), responses.amin(2), responses.relu().mean(2)]
        return values.flatten(1), torch.cat(found, 1)


def left_out_scores(values: Tensor, found: Tensor, labels: Tensor) -> Tensor:
    """Each case's class scores, from probes that have seen none of its copies.

    The probes are kernel ridge regressions: on the values, on their distances, and on the filters' findings.
    values, found: (cases * copies, features), case by case; labels: (cases,)
    -> (probes, cases, copies, classes)
    """
    n_cases, copies = len(labels), len(values) // len(labels)
    targets = functional.one_hot(labels).double().repeat_interleave(copies, 0)
    # So that a rare class is not outscored everywhere.
    targets = targets / targets.sum(0) - 1 / len(targets)
    linear = _kernel(values)
    distances = linear.diagonal()[:, None] + linear.diagonal() - 2 * linear
    scores = []
    for kernel in (linear, (-distances).exp(), _kernel(found / found.std(0).clamp(min=1e-6))):
        for penalty in PENALTIES:
            ridged = kernel + penalty * torch.eye(len(kernel))
            inverse = torch.cholesky_inverse(torch.linalg.cholesky(ridged))
            own = inverse.reshape(n_cases, copies, n_cases, copies).diagonal(dim1=0, dim2=2)
            misses = torch.linalg.solve(own.movedim(2, 0), (inverse @ targets).view(n_cases, copies, -1))
            scores.append(targets.view_as(misses) - misses)
    return torch.stack(scores)


def _kernel(features: Tensor) -> Tensor:
    """(rows, features) -> (rows, rows), centred, with a diagonal of 1 on average."""
    centred = (features - features.mean(0)).double()
    products = centred @ centred.T
    return products / products.diagonal().mean().clamp(min=1e-12)
