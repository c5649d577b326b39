"""Finds how strongly the training cases can be distorted without confusing their classes.

One kind of distortion warps and shifts a case in time, and the other rescales and shifts its values. Each
kind is tried on up to 200 cases, leaving out classes of fewer than four. Kernel ridge classifiers learn from
all cases but one, and classify that one with and without the distortion.

A distortion is too strong if it lowers the accuracy on some pair of classes by over 10 percentage points,
even after allowing for chance. Its strength is then halved until such pairs lose at most 2 points. If an
eighth of the strength is still too much, that kind is switched off.
"""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.tasks.classification.cases import FlatCases, rescaled, warped_times
from vi2d.tasks.classification.probes import Features, left_out_scores
from vi2d.training.seeding import seeded

MAX_CASES, MAX_ROWS, MAX_COPIES, ROWS_AT_ONCE = 200, 600, 8, 32
MIN_PER_CLASS, MAX_CLASSES = 4, 40
# Shares of two classes' cases that distortion may put on the wrong side: at all, and once it is weakened.
HARMFUL, HARMLESS = 0.1, 0.02
FALSE_ALARMS = 0.05
WEAKENINGS = (1 / 2, 1 / 4, 1 / 8)


@dataclass(frozen=True)
class Distortion:
    """timing: the strength of warps and shifts. size: that of gains and offsets."""

    timing: float = 0.0
    size: float = 0.0

    def read(self, flat: FlatCases, cases: np.ndarray, length: int) -> Tensor:
        """(batch,) -> (batch, length, channels), distorted anew at each call."""
        return rescaled(flat.read(cases, warped_times(len(cases), length, self.timing)), self.size)

    def notes(self, asked: float) -> list[str]:
        kinds = {"warps the cases in time": self.timing, "rescales and offsets the cases' values": self.size}
        return [
            f"Training randomly {kind}. A strength of task.augment={asked:g} would confuse the classes, so "
            f"it used {used:.2g}. task.fixed_augment=true keeps the full strength."
            for kind, used in kinds.items()
            if used < asked
        ]


@torch.no_grad()
def bearable(strength: float, flat: FlatCases, labels: np.ndarray, length: int) -> Distortion:
    """Each kind at `strength`, or weaker where that clearly confuses classes that are apart without it."""
    with seeded(0):  # so that the data alone decides, and the run's own random numbers stay as they are
        cases = _sample(labels)
        if not strength or len(np.unique(labels[cases])) < 2:
            return Distortion(strength, strength)
        trial = _Trial(flat, cases, labels[cases], length)
        return Distortion(
            trial.strongest(strength, lambda tried: Distortion(timing=tried)),
            trial.strongest(strength, lambda tried: Distortion(size=tried)),
        )


def _sample(labels: np.ndarray) -> np.ndarray:
    """At most MAX_CASES, evenly from the classes that have enough to judge by."""
    order = torch.randperm(len(labels)).numpy()
    members = [order[labels[order] == label] for label in np.unique(labels)]
    members = sorted((one for one in members if len(one) >= MIN_PER_CLASS), key=len, reverse=True)
    members = members[:MAX_CLASSES]
    return np.concatenate([order[:0], *(one[: MAX_CASES // len(members)] for one in members)])


class _Trial:
    def __init__(self, flat: FlatCases, cases: np.ndarray, labels: np.ndarray, length: int) -> None:
        self.flat, self.cases, self.length = flat, cases, length
        self.labels = torch.from_numpy(np.unique(labels, return_inverse=True)[1])
        self.members = functional.one_hot(self.labels).double()
        self.features = Features(length, flat.n_channels)
        self.undistorted = self._wins(Distortion(), copies=1)

    def strongest(self, strength: float, of_strength: Callable[[float], Distortion]) -> float:
        harm, error = self._harm(of_strength(strength))
        n_pairs = len(harm) * (len(harm) - 1) // 2
        # With few cases or many classes, some pair looks harmed by chance.
        confused = harm - NormalDist().inv_cdf(1 - FALSE_ALARMS / n_pairs) * error > HARMFUL
        if not confused.any():
            return strength
        for share in WEAKENINGS:
            if self._harm(of_strength(share * strength))[0][confused].max() <= HARMLESS:
                return share * strength
        return 0.0

    def _harm(self, distortion: Distortion) -> tuple[Tensor, Tensor]:
        """The accuracy that each pair of classes loses, and its standard error: both (classes, classes)."""
        copies = min(MAX_COPIES, MAX_ROWS // len(self.cases))
        lost = self.undistorted - self._wins(distortion, copies)
        mean = self._by_pair(lost)
        variance = (self._by_pair(lost.square()) - mean.square()).clamp(min=0)
        shares = 1 / self.members.sum(0)
        return mean, (variance * (shares[:, None] + shares) / 4).sqrt()

    def _wins(self, distortion: Distortion, copies: int) -> Tensor:
        """(cases, classes): how often a case's own class outscores that one, by the pair's best probe."""
        rows = self.cases.repeat(copies)
        batches = np.array_split(rows, -(-len(rows) // ROWS_AT_ONCE))
        parts = [self.features(distortion.read(self.flat, batch, self.length)) for batch in batches]
        values, found = (torch.cat(part) for part in zip(*parts, strict=True))
        scores = left_out_scores(values, found, self.labels)
        own = (scores * self.members[:, None]).sum(-1, keepdim=True)
        wins = (own > scores).double().mean(2)
        best = self._by_pair(wins).argmax(0)
        return wins.gather(0, best[None, self.labels])[0]

    def _by_pair(self, figures: Tensor) -> Tensor:
        """(..., cases, classes) -> (..., classes, classes): the mean of the two classes' means."""
        means = (self.members / self.members.sum(0)).T @ figures
        return (means + means.mT) / 2
