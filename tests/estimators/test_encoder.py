import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import RidgeClassifier

import vi2d
from tests.tasks.test_dirty_cases import waves

X, LABELS = waves(40, 0)


def pooled(backbone, series):
    tokens = backbone(torch.tensor(series.swapaxes(1, 2), dtype=torch.float32)).tokens.detach()
    return torch.cat([tokens.mean(2), tokens.amax(2)], -1).flatten(1)


def scaled(cases, like):
    deviation = like.std((0, 2), keepdims=True)
    return (cases - like.mean((0, 2), keepdims=True)) / np.where(deviation > 0, deviation, 1)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return vi2d.Classifier(max_steps=3).fit(X, LABELS).save(tmp_path_factory.mktemp("encoder") / "model")


@pytest.mark.parametrize("name", vi2d.list_backbones())
def test_a_vector_is_the_mean_and_the_maximum_of_the_tokens(name):
    encoder = vi2d.Encoder(backbone=name).fit(X)
    np.testing.assert_allclose(encoder.transform(X), pooled(encoder.backbone_, scaled(X, X)), atol=1e-4)


def test_a_trained_run_keeps_its_own_scale_even_for_one_case(trained):
    expected = pooled(vi2d.load_backbone(trained), scaled(X[:1], X))
    np.testing.assert_allclose(vi2d.Encoder(pretrained=trained).fit_transform(X[:1]), expected, atol=1e-4)


def test_other_data_under_the_same_names_gets_a_scale_of_its_own(trained):
    encoder = vi2d.Encoder(pretrained=trained).fit(1000 * X + 7)
    assert "a new scale" in encoder.notes_[0]
    expected = pooled(vi2d.load_backbone(trained), scaled(X, X))
    np.testing.assert_allclose(encoder.transform(1000 * X + 7), expected, atol=1e-4)


@pytest.mark.parametrize("source", ["vi2d-base", "vi2d-base-2", "sst", "decompssm"])
def test_saved_weights_read_cases_of_any_lengths(source, tmp_path):
    if not source.startswith("vi2d"):
        source = vi2d.save_backbone(vi2d.create_backbone(source, 3, 50), tmp_path / "weights")
    cases = [pd.DataFrame(case.T[: 20 + number]) for number, case in enumerate(X[:9])]
    encoder = pickle.loads(pickle.dumps(vi2d.Encoder(pretrained=source).fit(cases)))
    vectors = encoder.transform(cases).to_numpy()
    assert np.isfinite(vectors).all()
    np.testing.assert_allclose(encoder.transform(cases[4:5]), vectors[4:5], atol=1e-4)


def test_the_vectors_keep_the_cases_ids():
    frame = pd.concat([pd.DataFrame(case.T) for case in X[:3]], keys=["pump", "fan", "belt"])
    vectors = vi2d.Encoder().fit(X).transform(frame)
    np.testing.assert_allclose(
        vectors.loc[["pump", "fan", "belt"]], vi2d.Encoder().fit_transform(X)[:3], atol=1e-5
    )


def test_it_leads_a_pipeline_and_follows_its_seed():
    from sktime.pipeline import make_pipeline

    assert make_pipeline(vi2d.Encoder(), RidgeClassifier()).fit(X, LABELS).score(*waves(60, 1)) > 0.8
    first, again, other = (vi2d.Encoder(random_state=seed).fit_transform(X) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pretrained": "vi2d-base", "backbone": "sst"}, "Leave backbone and options out"),
        ({"options": {"widht": 3}}, "widht"),
        ({"entity": "a"}, "Give that run's folder"),
        ({"pretrained": "nowhere"}, "holds no finished model"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(vi2d.UserError, match=message):
        vi2d.Encoder(**arguments).fit(X)
