"""Whether models differ over several sets, by the tests that Demšar (2006) recommends."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.stats import friedmanchisquare, rankdata, wilcoxon

LEVEL = 0.05

# Equal means of different seeds, and equal gaps between them, differ in their last bits. They must still tie.
_SCORE_DIGITS, _GAP_DIGITS = 12, 9


@dataclass
class Pair:
    """first has the better mean rank, and the counts are its own. p: two-sided, of Wilcoxon's test.

    better: the model that the test favours, if `adjusted_p` is below LEVEL.
    """

    first: str
    second: str
    wins: int
    ties: int
    losses: int
    p: float
    adjusted_p: float
    better: str | None


@dataclass
class Significance:
    """mean_ranks: best first. friedman: the statistic and its p; None for two models, or if all are tied."""

    mean_ranks: dict[str, float]
    friedman: tuple[float, float] | None
    pairs: list[Pair]

    @property
    def sets_needed(self) -> int:
        """The fewest with which a pair can differ. Winning on all of n sets has p = 2 / 2^n."""
        return math.floor(math.log2(2 * len(self.pairs) / LEVEL)) + 1

    def bars(self) -> list[tuple[int, int]]:
        """The longest runs of neighbours in rank among which no pair differs, by first and last place."""
        names, bars = list(self.mean_ranks), []
        differing = [(names.index(one.first), names.index(one.second)) for one in self.pairs if one.better]
        covered = 0
        for first in range(len(names)):
            last = min((end for start, end in differing if start >= first), default=len(names)) - 1
            if last > max(first, covered):
                bars.append((first, last))
                covered = last
        return bars


def compare(scores: dict[str, list[float]]) -> Significance:
    """scores: for each of two or more models, one score per set. Higher is better."""
    exact = {name: np.array(values, dtype=float) for name, values in scores.items()}
    rounded = {name: _rounded(values, _SCORE_DIGITS) for name, values in exact.items()}
    ranks = rankdata(-np.stack(list(rounded.values())), axis=0)
    mean_ranks = dict(sorted(zip(scores, ranks.mean(1).tolist(), strict=True), key=lambda item: item[1]))
    friedman = None
    if len(scores) > 2 and np.ptp(ranks):
        statistic, p = friedmanchisquare(*ranks)
        friedman = float(statistic), float(p)

    gaps = {
        (a, b): _rounded(exact[a] - exact[b], _GAP_DIGITS)[rounded[a] != rounded[b]]
        for a, b in combinations(mean_ranks, 2)
    }
    p_values = [float(wilcoxon(gap).pvalue) if len(gap) else 1.0 for gap in gaps.values()]
    pairs = []
    for ((a, b), gap), p, adjusted in zip(gaps.items(), p_values, holm(p_values), strict=True):
        wins, losses = int((gap > 0).sum()), int((gap < 0).sum())
        # The test weighs the gaps, so it need not favour the model with the better mean rank.
        favoured = a if np.sign(gap) @ rankdata(abs(gap)) > 0 else b
        better = favoured if adjusted < LEVEL else None
        pairs.append(Pair(a, b, wins, ranks.shape[1] - len(gap), losses, p, adjusted, better))
    return Significance(mean_ranks, friedman, pairs)


def holm(p_values: list[float]) -> list[float]:
    """Holm's step-down adjustment for making all of these tests at once."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(p_values), 0, -1))
    return adjusted.clip(max=1).tolist()


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([float(f"{value:.{digits}g}") for value in values])
