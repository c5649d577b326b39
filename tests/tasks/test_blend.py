import numpy as np
import pytest
import torch

from vi2d.tasks.forecast.long.blend import best_blend

ERRORS = torch.from_numpy(np.random.default_rng(0).normal(size=(40, 6, 3)))


def test_over_many_horizons_the_share_is_the_least_squares_one():
    share, left = best_blend(ERRORS, ERRORS - 2.5 * ERRORS, n_horizons=1e9, least_gain=0)
    assert share == pytest.approx(0.4)
    assert left.abs().max() < 1e-6


def test_a_correction_that_helps_in_one_half_only_is_left_out():
    corrected = torch.cat([0 * ERRORS[:20], 1.1 * ERRORS[20:]])
    assert corrected.square().sum() < ERRORS.square().sum()
    assert best_blend(ERRORS, corrected, n_horizons=100, least_gain=0.002) == (0.0, ERRORS)


@pytest.mark.parametrize(("n_horizons", "share"), [(1, 0), (2, 0.25), (10, 0.75)])
def test_even_a_perfect_correction_is_trusted_less_over_few_horizons(n_horizons, share):
    assert best_blend(ERRORS, 0 * ERRORS, n_horizons, least_gain=0)[0] == pytest.approx(share)


@pytest.mark.parametrize(("least_gain", "share"), [(0.01, 1), (0.03, 0)])
def test_a_correction_has_to_gain_what_is_asked(least_gain, share):
    assert best_blend(ERRORS, 0.99 * ERRORS, 1e9, least_gain)[0] == pytest.approx(share)
