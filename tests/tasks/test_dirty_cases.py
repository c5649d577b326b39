"""Classes and numbers from cases with outliers, or with a channel that is unlike it was in training."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import r2_score

import vi2d
from vi2d.tasks.classification.cases import FlatCases, fit_scale

FAULTS = {
    "wild cell": lambda x: np.where(np.arange(32) == 7, -9999, x),
    "huge cell": lambda x: np.where(np.arange(32) == 7, 1e38, x),
    "offset": lambda x: x + 500,
    "smaller unit": lambda x: x * 1000,
    "larger unit": lambda x: x / 1000,
}


def waves(count, seed):
    """(cases, 3, steps): a wave whose speed is the class, noise, and a constant."""
    random, labels = np.random.default_rng(seed), np.arange(count) % 2
    wave = np.sin(np.arange(32) * (0.35 + 0.6 * labels[:, None]) + random.uniform(0, 7, (count, 1)))
    return np.stack([wave, 0 * wave, 0 * wave + 4], 1) + random.normal(
        0, [[0.1], [1], [0]], (count, 3, 32)
    ), labels


@pytest.fixture(scope="module")
def classifier():
    return vi2d.Classifier(max_steps=60).fit(*waves(40, 0))


@pytest.mark.slow
@pytest.mark.parametrize("channel", range(3), ids=["wave", "noise", "constant"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_channel_leaves_the_classes_right_and_is_named(classifier, fault, channel):
    X, y = waves(60, 1)
    X[:, channel] = FAULTS[fault](X[:, channel])
    with pytest.warns(UserWarning, match=f"In 60 of 60 cases, 'channel_{channel + 1}' lay far"):
        assert classifier.score(X, y) >= 0.9


@pytest.mark.filterwarnings("error")
def test_ordinary_new_cases_raise_no_warning(classifier):
    assert classifier.score(*waves(300, 1)) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize(
    "cells", [np.s_[3, 0, 5], np.s_[3, 0], np.s_[::3, 0, 9]], ids=["one cell", "one case", "a code in many"]
)
def test_wild_training_cells_leave_the_classes_right_and_are_named(cells):
    X, y = waves(40, 0)
    X[cells] = -9999
    model = vi2d.Classifier(max_steps=60).fit(X, y)
    assert model.score(*waves(60, 1)) >= 0.95
    assert "such as -9999" in model.notes_[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lay far outside")
@pytest.mark.parametrize("labels", [[0, 1], [0] * 7 + [1], [0, 1, 2]], ids=["half", "rare", "two heights"])
def test_a_spike_that_marks_a_class_still_does(labels):
    random, y = np.random.default_rng(0), np.resize(labels, 96)
    X = random.normal(size=(96, 1, 32))
    X[np.arange(96), 0, random.integers(32, size=96)] += 200 * y**2
    assert vi2d.Classifier(max_steps=100).fit(X[:48], y[:48]).score(X[48:], y[48:]) >= 0.95


@given(st.integers(0, 999), st.sampled_from(["normal", "standard_cauchy", "poisson", "lognormal"]))
def test_the_training_cases_stay_exact_unless_a_note_names_outliers(seed, kind):
    random = np.random.default_rng(seed)
    cases = [getattr(random, kind)(size=(length, 2)) * 1.0 for length in random.integers(1, 30, 12)]
    mean, deviation, ranges, notes = fit_scale(cases, ["a", "b"], 0.5)
    held, plain = (FlatCases(cases, np.array(mean), np.array(deviation), one) for one in (ranges, None))
    assert torch.equal(held._steps, plain._steps) != bool(notes)


def rates(count, seed):
    random = np.random.default_rng(seed)
    rate = random.uniform(0.2, 0.7, count)
    X = np.sin(rate[:, None, None] * np.arange(32) + random.uniform(0, 7, (count, 3, 1)))
    return X * [[1], [1], [0]] + random.normal(0, 0.2, X.shape), rate


@pytest.mark.filterwarnings("ignore:.*lay far outside")
def test_the_regressor_finds_a_waves_rate_despite_a_wild_cell_or_a_faulty_channel(tmp_path):
    (X, y), (new, truth) = rates(120, 0), rates(80, 1)
    X[5, 0, 5] = -9999
    model = vi2d.load(vi2d.Regressor(max_steps=5).fit(X, y).save(tmp_path / "model"))
    assert model.model_.learned.has_filters
    assert model.score(new, truth) > 0.95
    for fault in FAULTS.values():
        assert r2_score(truth, model.predict(np.stack([*new.swapaxes(0, 1)[:2], fault(new[:, 2])], 1))) > 0.8


def test_the_regressor_extrapolates_a_level():
    X = np.linspace(0, 15, 60)[:, None, None] + np.random.default_rng(0).normal(0, 0.1, (60, 1, 16))
    model = vi2d.Regressor(max_steps=2).fit(X[:40], X[:40].mean((1, 2)))
    np.testing.assert_allclose(model.predict(X[40:]), X[40:].mean((1, 2)), atol=0.1)
