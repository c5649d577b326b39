import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from tests.tasks.synthetic import case_split, fit, result_of
from vi2d.data import Cases, CaseSplit
from vi2d.tasks.classification import fitting
from vi2d.tasks.ridge import fit_ridge


def tones(count, seed):
    """Two pitches at random phases, beside a channel that never moves."""
    random, pitches = np.random.default_rng(seed), np.resize([0.5, 1.1], count)
    waves = np.sin(pitches[:, None] * np.arange(40) + random.uniform(0, 7, (count, 1)))
    values = [np.column_stack([wave + 0.2 * random.normal(size=40), np.ones(40)]) for wave in waves]
    return Cases(values, ["tone", "constant"], list(map(str, pitches)))


@pytest.mark.parametrize("width", [5, 30])
def test_the_ridge_equals_scikit_learns_with_weights_and_leaves_out_every_copy_of_a_case(width):
    random = np.random.default_rng(0)
    features, targets, weights = random.random((12, width)), random.random((12, 3)), random.random(12)
    weights /= weights.mean()
    centred = np.sqrt(weights)[:, None] * (features - weights @ features / 12)
    peer = Ridge(0.1 * np.sum(centred**2) / min(12, width)).fit(features, targets, weights)
    ours = fit_ridge(torch.tensor(features), torch.tensor(targets), [0.1], torch.tensor(weights), n_cases=4)
    np.testing.assert_allclose(torch.tensor(features) @ ours.weight + ours.bias, peer.predict(features))
    others = np.arange(12) % 4 != 1
    peer.fit(features[others], targets[others], weights[others])
    np.testing.assert_allclose(ours.held_out[1], peer.predict(features[1:2])[0])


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
