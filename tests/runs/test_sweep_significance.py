from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vi2d.runs.sweep.significance import compare, holm

# Ten sets, with ties within a set and equal gaps between sets.
SCORES = {
    "a": [0.91, 0.85, 0.77, 0.64, 0.99, 0.58, 0.73, 0.88, 0.69, 0.95],
    "b": [0.90, 0.87, 0.74, 0.60, 0.94, 0.52, 0.80, 0.80, 0.60, 0.85],
    "c": [0.79, 0.72, 0.63, 0.49, 0.83, 0.41, 0.55, 0.69, 0.49, 0.74],
    "d": [0.79, 0.74, 0.60, 0.53, 0.78, 0.47, 0.48, 0.77, 0.40, 0.84],
}


def by_enumeration(gaps):
    """The share of all choices of signs whose rank sum is as far from zero. gaps: whole numbers."""
    gaps = [gap for gap in gaps if gap]
    sizes = np.abs(gaps)
    ranks = [(sizes < size).sum() + ((sizes == size).sum() + 1) / 2 for size in sizes]
    seen = abs(np.dot(np.sign(gaps), ranks))
    return np.mean([abs(np.dot(signs, ranks)) >= seen for signs in product((-1, 1), repeat=len(gaps))])


def test_the_figures_are_those_of_r():
    """From R 4.2: rank, friedman.test, wilcox.test (for equal gaps, coin's exact test) and p.adjust."""
    found = compare(SCORES)
    assert found.mean_ranks == pytest.approx({"a": 1.2, "b": 1.8, "c": 3.55, "d": 3.45})
    assert found.friedman == pytest.approx((25.3636363636, 1.29601756427e-05))
    assert [pair.first + pair.second for pair in found.pairs] == ["ab", "ad", "ac", "bd", "bc", "dc"]
    assert [pair.p for pair in found.pairs] == pytest.approx([0.064453125, *[0.001953125] * 4, 0.8203125])
    assert [pair.adjusted_p for pair in found.pairs] == pytest.approx(
        [0.12890625, *[0.01171875] * 4, 0.8203125]
    )
    assert found.bars() == [(0, 1), (2, 3)]


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_wilcoxon_counts_every_choice_of_signs_and_rounding_breaks_no_tie(seed):
    right = np.random.default_rng(seed).integers(0, 6, (2, 7, 3))  # cases of 7, by model, set and seed
    (pair,) = compare(dict(zip("ab", (right / 7).mean(2).tolist(), strict=True))).pairs
    gaps = (right[0] - right[1]).sum(1) * (1 if pair.first == "a" else -1)
    assert (pair.wins, pair.ties, pair.losses) == ((gaps > 0).sum(), (gaps == 0).sum(), (gaps < 0).sum())
    assert pair.p == pair.adjusted_p == pytest.approx(by_enumeration(gaps))


def test_holm_keeps_the_order_and_stops_at_one():
    assert holm([0.04, 0.01, 0.011, 0.6, 0.7]) == pytest.approx([0.12, 0.05, 0.05, 1, 1])


@pytest.mark.parametrize(("n_models", "needed"), [(2, 6), (3, 7), (5, 9), (10, 11)])
def test_a_clean_win_is_significant_from_the_number_of_sets_that_is_named(n_models, needed):
    for n_sets in (needed - 1, needed):
        found = compare(
            {str(model): (model * np.arange(1, n_sets + 1)).tolist() for model in range(n_models)}
        )
        assert found.sets_needed == needed
        assert [pair.better for pair in found.pairs] == [
            pair.first if n_sets == needed else None for pair in found.pairs
        ]


def test_models_that_always_tie_have_no_friedman_test_and_one_bar():
    found = compare({name: [1.0, 0.5] for name in "abc"})
    assert (found.friedman, found.bars()) == (None, [(0, 2)])
    assert {(pair.ties, pair.adjusted_p) for pair in found.pairs} == {(2, 1)}


def test_large_losses_outweigh_more_wins():
    gaps = [*np.arange(1, 22) / 100, *-np.arange(1.0, 21)]
    (pair,) = compare({"a": gaps, "b": [0.0] * len(gaps)}).pairs
    assert (pair.first, pair.wins, pair.losses, pair.better) == ("a", 21, 20, "b")


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_the_bars_are_the_longest_runs_of_neighbours_that_hold_no_differing_pair(seed):
    scores = np.random.default_rng(seed).normal(np.arange(5)[:, None] * 0.7, size=(5, 15))
    found = compare(dict(zip("abcde", scores.tolist(), strict=True)))
    names, differing = (
        list(found.mean_ranks),
        {(pair.first, pair.second) for pair in found.pairs if pair.better},
    )
    runs = [
        (i, j) for i, j in combinations(range(5), 2) if not differing & {*combinations(names[i : j + 1], 2)}
    ]
    assert found.bars() == [(i, j) for i, j in runs if (i - 1, j) not in runs and (i, j + 1) not in runs]
