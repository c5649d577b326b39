import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from tests.tasks.synthetic import case_split, fit, result_of
from vi2d.data import Cases, CaseSplit
from vi2d.tasks.classification import fitting
from vi2d.tasks.classification.filters import PENALTY, ridge


def tones(count, seed):
    """Two pitches at random phases, beside a channel that never moves."""
    random, pitches = np.random.default_rng(seed), np.resize([0.5, 1.1], count)
    waves = np.sin(pitches[:, None] * np.arange(40) + random.uniform(0, 7, (count, 1)))
    values = [np.column_stack([wave + 0.2 * random.normal(size=40), np.ones(40)]) for wave in waves]
    return Cases(values, ["tone", "constant"], list(map(str, pitches)))


def test_the_ridge_equals_scikit_learns_with_weights():
    random = torch.Generator().manual_seed(0)
    features, targets, weights = (torch.rand(shape, generator=random) for shape in ((12, 30), (12, 3), (12,)))
    scaled = features / (features.std(0) + 0.01)
    peer = Ridge(PENALTY * 30).fit(scaled.numpy(), targets.numpy(), (weights / weights.mean()).numpy())
    weight, bias, _ = ridge(features, targets, weights, 12)
    usual = weights @ targets / weights.sum()
    np.testing.assert_allclose(features @ weight + bias + usual, peer.predict(scaled.numpy()), atol=1e-4)


def test_the_filters_have_little_say_where_the_labels_are_random():
    random = np.random.default_rng(0)
    noise = [Cases(list(random.normal(size=(60, 40, 2))), ["a", "b"], ["x", "y"] * 30) for _ in range(2)]
    result = result_of("classification", CaseSplit(*noise), {"train.steps": 1, "train.lr": 1e-9})
    assert result.metrics["log_loss"] == pytest.approx(np.log(2), abs=0.05)


def test_the_filters_tell_pitches_apart_under_an_untrained_network():
    split, keys = CaseSplit(tones(10, 0), tones(60, 1)), {"train.steps": 1, "train.lr": 1e-9}
    assert result_of("classification", split, keys).metrics["accuracy"] == 1
    assert result_of("classification", split, keys | {"task.filters": False}).metrics["accuracy"] < 0.8


@pytest.mark.parametrize(("keys", "most_cases"), [({"preset": "paper"}, 1000), ({}, 23)])
def test_the_papers_recipe_and_a_large_set_have_the_network_alone(keys, most_cases, monkeypatch):
    monkeypatch.setattr(fitting, "MOST_CASES", most_cases)
    assert fit("classification", case_split(), keys)[1].filters is None
