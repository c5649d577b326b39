from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import mean_absolute_error, r2_score, root_mean_squared_error
from sklearn.model_selection import cross_val_score

import vi2d
from tests.estimators.samples import predict_on, quick, run_on
from tests.tasks.synthetic import fit, sloped_cases, target_split
from vi2d.data import CaseSplit, DataConfig
from vi2d.runs.runner import run
from vi2d.tasks.regression.data import split_targets, targets_of
from vi2d.tasks.regression.ridge import best_ridge

SLOPED = sloped_cases(30, 2, 0)
X, Y = np.stack(SLOPED.values).transpose(0, 2, 1), targets_of(SLOPED)


def long_table(name="target"):
    rows = pd.DataFrame(np.concatenate(SLOPED.values), columns=["x", "y"])
    return rows.assign(case=np.arange(30).repeat(19), t=np.tile(np.arange(19), 30), **{name: Y.repeat(19)})


def read(path, **keys):
    split = split_targets(DataConfig(str(path), **keys))[0]
    return split.train.columns, sorted([*targets_of(split.train), *targets_of(split.test)])


@pytest.mark.parametrize("width", [4, 60])
def test_the_ridge_is_scikit_learns_and_its_held_out_predictions_are_refits(width):
    random = np.random.default_rng(0)
    inputs = random.normal(size=(30, 3)) @ random.normal(size=(3, width)) + random.normal(size=(30, width))
    targets = inputs[:, :3].sum(1) + 2 * random.normal(size=30)
    alphas = np.logspace(-8, 3, 23) * np.sum((inputs - inputs.mean(0)) ** 2) / min(30, width)
    ours, theirs = best_ridge(inputs, targets), RidgeCV(alphas).fit(inputs, targets)
    np.testing.assert_allclose(inputs @ ours.weight[:, 0].numpy() + ours.bias.item(), theirs.predict(inputs))
    refit = Ridge(theirs.alpha_).fit(inputs[1:], targets[1:])
    assert ours.held_out[0].item() == pytest.approx(refit.predict(inputs[:1])[0])


def test_the_figures_are_scikit_learns():
    split = target_split()
    task, model, _ = fit("regression", split)
    result, rows = task.evaluate(model, split)
    peers = {"rmse": root_mean_squared_error, "mae": mean_absolute_error, "r2": r2_score}
    mean = np.full(len(rows), targets_of(split.train).mean())
    for figures, predicted in [(result.metrics, rows.prediction), (result.baselines["mean"], mean)]:
        assert figures == pytest.approx({key: peer(rows.actual, predicted) for key, peer in peers.items()})
    assert result.baselines["ridge"]["r2"] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 1e9), (1e12, -5e13)])
@pytest.mark.parametrize("linear_path", [True, False])
def test_the_targets_scale_and_offset_carry_over(scale, offset, linear_path):
    plain, moved = (
        quick(vi2d.Regressor, {"task.linear_path": linear_path}, max_steps=8).fit(X, y).predict(X)
        for y in (Y, Y * scale + offset)
    )
    np.testing.assert_allclose((moved - offset) / scale, plain, atol=1e-3)


def test_a_constant_target_is_predicted_and_has_no_r2():
    split = CaseSplit(*(replace(part, labels=["2.5"] * 30) for part in (SLOPED, SLOPED)))
    task, model, _ = fit("regression", split)
    assert task.evaluate(model, split)[0].metrics == {"rmse": 0, "mae": 0, "r2": None}


@pytest.mark.slow
def test_noise_is_not_learned_unless_validation_is_off():
    """Over several draws, since nine validation cases can favour a correction by chance."""

    def spread(share, noise):
        regressor = quick(vi2d.Regressor, {"task.validation": share}, max_steps=60, lr=0.02)
        return regressor.fit(X, noise).predict(X).std()

    draws = np.random.default_rng(0).normal(size=(5, 30))
    with_validation, without = (np.median([spread(share, noise) for noise in draws]) for share in (0.3, 0))
    assert with_validation < without / 2


def test_a_duration_can_be_the_target():
    random = np.random.default_rng(0)
    lengths = random.integers(20, 30, 50)
    cases = [pd.DataFrame(random.normal(size=(length, 2))) for length in lengths]
    predicted = quick(vi2d.Regressor).fit(cases[:40], lengths[:40]).predict(cases[40:])
    np.testing.assert_allclose(predicted, lengths[40:], atol=1)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("Target", {}), ("label", {}), ("wear", {"label": "wear"}), ("wear", {"target": ["Wear"]})],
)
def test_a_tables_target_is_read_as_a_number_and_is_no_channel(tmp_path, name, keys):
    long_table(name).to_csv(tmp_path / "cases.csv", sep=";", decimal=",", index=False)
    assert read(tmp_path / "cases.csv", **keys) == (["x", "y"], sorted(Y))


def test_a_target_may_stand_on_one_row_of_its_case(tmp_path):
    rows = long_table("response")
    rows.assign(response=rows.response.where(rows.t == 18)).to_csv(tmp_path / "cases.csv", index=False)
    assert read(tmp_path / "cases.csv") == (["x", "y"], sorted(Y))


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda rows: rows.rename(columns={"target": "wear"}), {}, "one number per case: 'wear'"),
        (lambda rows: rows, {"target": ["x"]}, "case '0' has 19 different numbers"),
        (lambda rows: rows, {"target": ["x", "y"]}, "one number per case"),
        (lambda rows: rows.assign(target=rows.target.where(rows.case != 4)), {}, "case '4' has no number"),
        (lambda rows: rows.assign(copy=rows.target), {}, "'copy' repeats the target"),
        (lambda rows: rows.assign(target="high"), {"label": "target"}, "'high' is not a number"),
        (lambda rows: rows.drop(columns=["case", "t"]), {}, "which case each row belongs to"),
    ],
)
def test_a_table_without_one_clear_target_per_case_is_refused(tmp_path, change, keys, message):
    change(long_table()).to_csv(tmp_path / "cases.csv", index=False)
    with pytest.raises(vi2d.UserError, match=message):
        read(tmp_path / "cases.csv", **keys)


def test_a_ts_file_needs_numbers_as_targets(tmp_path):
    path = tmp_path / "cases.ts"
    path.write_text("@targetLabel true\n@data\n1,2:1e-3\n2,3:-4\n")
    assert read(path) == (["channel_1"], [-4, 0.001])
    with pytest.raises(vi2d.UserError, match="no effect"):
        read(path, target=["y"], test=str(path))
    with pytest.raises(vi2d.UserError, match="no effect"):
        run({"task": "regression", "data": "demo", "data.target": "wear", "out": tmp_path / "run"})
    for text, message in {
        "@targetLabel true\n@data\n1,2:1\n2,3:NaN\n": "case 2, 'NaN', is no number",
        "@classLabel true 1 2\n@data\n1,2:1\n2,3:2\n": "use task=classification",
    }.items():
        path.write_text(text)
        with pytest.raises(vi2d.UserError, match=message):
            read(path)


@pytest.mark.parametrize("keys", [{}, {"data.target": "target"}, {"data.label": "target"}])
def test_both_front_doors_predict_alike_with_or_without_targets(tmp_path, keys):
    rows = long_table()
    folder = run_on(rows, tmp_path, "regression", **keys)
    expected = vi2d.load(folder).predict(rows.set_index(["case", "t"])[["y", "x"]])
    np.testing.assert_allclose(expected, Y, atol=0.5)
    for given in (rows, rows.drop(columns="target"), rows.assign(target=rows.target.where(rows.case > 3))):
        np.testing.assert_allclose(predict_on(given, folder).prediction, expected)


def test_the_estimator_saves_cross_validates_and_refuses_what_is_no_target(tmp_path):
    model = quick(vi2d.Regressor).fit(X, list(Y))
    np.testing.assert_array_equal(vi2d.load(model.save(tmp_path / "saved")).predict(X), model.predict(X))
    assert (cross_val_score(quick(vi2d.Regressor), X, Y, cv=2) > 0.9).all()
    for y, message in [(["a"] * 30, "vi2d.Classifier"), (Y * np.inf, "infinite"), (Y * np.nan, "no target")]:
        with pytest.raises(vi2d.UserError, match=message):
            model.fit(X, y)
    with pytest.raises(vi2d.UserError, match="is the target itself"):
        model.fit(np.concatenate([X, np.broadcast_to(Y[:, None, None], (30, 1, 19))], axis=1), Y)
