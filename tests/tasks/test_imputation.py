import numpy as np
import pandas as pd
import pytest

import vi2d
from tests.estimators.samples import predict_on, quick, readings, run_on
from tests.tasks.synthetic import fit, forecast_split, table, waves
from vi2d.data import ForecastSplit
from vi2d.runs.predict import predict_file
from vi2d.runs.tables import write_table
from vi2d.tasks.imputation.autoregression import Autoregression, Moments
from vi2d.tasks.imputation.gaps import blocks, interpolated
from vi2d.tasks.imputation.layout import choose_lags


def holed(values, share=0.25, seed=0):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def against_lines(filled, given, truth):
    lines = pd.DataFrame(given).interpolate(limit_direction="both").to_numpy()
    return np.mean((filled - truth) ** 2) / np.mean((lines - truth) ** 2)


@pytest.fixture(scope="module")
def imputer():
    """Trained on rows that lack a fifth of their cells themselves."""
    rows = readings(800)
    return quick(vi2d.Imputer).fit(rows.where(~np.isnan(holed(rows.to_numpy(), 0.2))))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_on(readings(400).reset_index(), tmp_path_factory.mktemp("imputation"), "imputation")


def test_the_conditional_mean_is_that_of_the_dense_gaussian():
    random, rows = np.random.default_rng(0), 40
    mixing, pull = random.normal(size=(2, 2)), np.array([[0.5, 0.2], [-0.3, 0.1]])
    # change[t] = change[t - 1] @ pull + noise @ mixing
    whiten = np.linalg.inv(mixing)
    model = Autoregression([0, 1, 2], np.stack([np.eye(2), -np.eye(2) - pull, pull]) @ whiten, whiten)
    response = sum(np.kron(np.eye(rows, k=lag), np.linalg.matrix_power(pull, lag)) for lag in range(rows))
    to_series = np.kron(np.eye(rows), mixing) @ response @ np.kron(np.triu(np.ones((rows, rows))), np.eye(2))
    covariance, series = to_series.T @ to_series, random.normal(size=2 * rows) @ to_series
    hidden = (random.random(2 * rows) < 0.4) & (np.arange(2 * rows) >= 4)
    weights = np.linalg.solve(covariance[~hidden][:, ~hidden], series[~hidden])
    filled = model.filled(np.where(hidden, np.nan, series).reshape(rows, 2)).ravel()
    np.testing.assert_allclose(filled[hidden], covariance[hidden][:, ~hidden] @ weights, atol=5e-3)


def test_the_fit_finds_a_known_autoregression():
    changes = np.random.default_rng(0).normal(size=(5000, 2))
    changes[1:, 1] += 0.8 * changes[:-1, 0]
    filters = Moments(changes.cumsum(0), [0, 1, 2]).solved(1, 1).filters
    np.testing.assert_allclose(filters[2] @ np.linalg.inv(filters[0]), [[0, 0.8], [0, 0]], atol=0.05)


def test_the_season_is_found_without_stamps():
    steps = np.arange(3000)[:, None]
    noise = np.random.default_rng(0).normal(size=(3000, 2))
    assert {70, 71, 140} <= set(choose_lags((steps % 70 < 20) + 0.2 * noise + steps / 1000))


@pytest.mark.parametrize("length", [1, 48])
def test_the_share_of_hidden_cells_and_their_blocks_are_as_asked(length):
    hidden = blocks(20_000, 5, 0.25, length, np.random.default_rng(0))
    np.testing.assert_allclose(hidden.mean(0), 0.25, atol=0.005)
    runs = np.diff(np.flatnonzero(np.diff(hidden[:, 0])))
    assert runs.min() == length
    assert not (runs % length).any()


def test_the_figures_are_those_of_the_written_cells_and_the_keys_choose_them():
    split = forecast_split()
    task, model, _ = fit("imputation", split)
    result, cells = task.evaluate(model, split)
    test = pd.DataFrame(split.table.values, split.table.times, split.table.columns).iloc[330:]
    hidden = cells.pivot(index="time", columns="column", values="actual").reindex(test.index).notna()
    deviation = split.table.values[:280].std(0)
    errors = (test.mask(hidden).interpolate(limit_direction="both") - test) / deviation
    assert result.baselines["interpolation"]["mse"] == pytest.approx((errors**2).sum().sum() / len(cells))
    own = (cells.filled - cells.actual) / cells.column.map(dict(zip(test, deviation, strict=True)))
    assert result.metrics == pytest.approx({"mse": (own**2).mean(), "mae": own.abs().mean()})

    task.settings.hidden_share, task.settings.block_length, task.settings.whole_rows = 0.5, 10, True
    per_row = task.evaluate(model, split)[1].groupby("time").size()
    assert (per_row == 3).all()
    assert 20 < len(per_row) <= 50
    assert (np.diff(per_row.index) > pd.Timedelta("1h")).sum() < 4
    model.config.data.target = ["c1"]
    assert set(task.evaluate(model, split)[1].column) == {"c1"}


GAPS = {
    "cells": np.s_[::3, 1],
    "a run longer than the window": np.s_[50:250, 0],
    "whole rows": np.s_[100:120],
    "the start": np.s_[:12, :2],
    "the end": np.s_[-12:],
}


@pytest.mark.slow
@pytest.mark.parametrize("gap", GAPS)
def test_one_model_fills_every_kind_of_gap_also_at_another_level(imputer, gap):
    truth = readings(300, seed=1) + np.array([500, 0, -7])
    given = truth.copy()
    given.iloc[GAPS[gap]] = np.nan
    assert against_lines(imputer.transform(given).to_numpy(), given.to_numpy(), truth.to_numpy()) < 0.3


@pytest.mark.parametrize("rows", [1, 2, 9])
def test_a_few_rows_are_filled_even_where_a_column_is_empty(imputer, rows):
    given = readings(rows).assign(heat=np.nan)
    assert imputer.transform(given).heat.between(98, 102).all()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [60, 1500])
@pytest.mark.parametrize("length", [1, 20])
def test_where_lines_are_the_best_there_is_little_is_lost(rows, length):
    random = np.random.default_rng(rows)
    walks = random.standard_t(3, size=(rows + 2000, 4)).cumsum(0)
    given = np.where(blocks(2000, 4, 0.25, length, random), np.nan, walks[rows:])
    filled = quick(vi2d.Imputer, max_steps=20).fit(holed(walks[:rows], 0.1)).transform(given)
    assert against_lines(filled, given, walks[rows:]) < 1.15


def test_a_code_for_a_failed_reading_stays_and_spoils_no_fill():
    truth = waves(900)
    truth[[100, 101, 102, 500, 800], 0] = -9999
    given = truth.copy()
    given[801, 0] = given[800, 1] = given[101, 0] = np.nan
    np.testing.assert_allclose(quick(vi2d.Imputer).fit(truth[:700]).transform(given), truth, atol=0.25)


@pytest.mark.slow
def test_many_channels_are_grouped_with_those_they_follow():
    random = np.random.default_rng(0)
    values = np.tile(random.normal(size=(500, 15)), 2) + 0.05 * random.normal(size=(500, 30))
    values += np.tile(3 * random.normal(size=(500, 3)), 10)
    split = ForecastSplit(table(values), 350, 420)
    task, model, _ = fit("imputation", split, {"train.steps": 1})
    result = task.evaluate(model, split)[0]
    assert sorted(map(len, model.learned.groups)) == [15, 15]
    assert result.metrics["mse"] < 0.1 * result.baselines["interpolation"]["mse"]


def test_the_network_learns_what_the_refiner_leaves():
    split = forecast_split()
    task, model, _ = fit("imputation", split, {"task.linear_path": False, "train.steps": 40, "train.ema": 0})
    with_network = task.evaluate(model, split)[0].metrics["mse"]
    model.trust[2] = 0
    assert with_network < task.evaluate(model, split)[0].metrics["mse"]


def test_all_that_was_there_comes_back_bit_for_bit(imputer, tmp_path):
    given = readings(60, seed=2).drop(pd.Timestamp("2024-01-01 20:00"))[["load", "flow", "heat"]]
    given = given.astype({"flow": "float32", "heat": "Float64"}).assign(count=2**60 + 1, remark="ok")
    given.iloc[5:9, :3] = np.nan
    filled = imputer.transform(given)
    assert filled.notna().all(axis=None)
    assert given.iloc[5:9, :3].isna().all(axis=None)
    pd.testing.assert_frame_equal(filled.mask(given.isna()), given, check_exact=True)
    loaded = vi2d.load(imputer.save(tmp_path / "saved"))
    pd.testing.assert_frame_equal(loaded.transform(given), filled, check_exact=True)


def test_a_step_that_the_index_skips_is_a_gap(imputer):
    given = readings(60)
    given.iloc[20:26] = np.nan
    filled = imputer.transform(given.drop(given.index[21:24]))
    pd.testing.assert_frame_equal(filled, imputer.transform(given).loc[filled.index], check_freq=False)
    with pytest.raises(vi2d.UserError, match="trained on steps of h"):
        imputer.transform(readings(60, "D"))


def test_rows_at_uneven_times_are_taken_as_they_come():
    seconds = np.random.default_rng(0).exponential(60, 300).cumsum()
    given = pd.DataFrame(holed(waves(300)), pd.to_datetime(seconds, unit="s"))
    filled, plain = (quick(vi2d.Imputer).fit_transform(rows) for rows in (given, given.to_numpy()))
    np.testing.assert_allclose(filled, plain, atol=1e-6)


def test_one_model_learns_from_a_panel_and_fills_any_other():
    truth = pd.concat({name: readings(150, seed=seed) + 30 * seed for seed, name in enumerate("bac")})
    given = truth.where(~np.isnan(holed(truth.to_numpy())))
    filled = quick(vi2d.Imputer).fit(given.loc[["b", "a"]]).transform(given)
    assert filled.index.equals(given.index)
    assert ((filled - truth) ** 2).mean(axis=None) < 0.004


def test_predict_writes_the_files_own_rows_and_the_skipped_ones(run, tmp_path):
    truth = (
        readings(40, seed=3)
        .round(6)
        .reset_index()
        .assign(remark="ok")[["remark", "load", "time", "heat", "flow"]]
    )
    given = truth.copy()
    given.loc[[0, 7], "heat"] = given.loc[38:, ["flow", "heat", "load"]] = np.nan
    pd.concat([given.drop([20, 21]), given.loc[[30]].assign(flow=0.125)]).to_csv(
        tmp_path / "new.csv", index=False
    )
    write_table(tmp_path / "filled.csv", predict_file(run, tmp_path / "new.csv")[0])
    filled = pd.read_csv(tmp_path / "filled.csv", parse_dates=["time"])
    assert filled.flow[31] == 0.125
    filled = filled.drop(31).reset_index(drop=True)
    pd.testing.assert_frame_equal(filled.drop(columns="remark"), truth.drop(columns="remark"), atol=0.3)
    kept = [*range(1, 7), *range(8, 20), *range(22, 38)]
    pd.testing.assert_frame_equal(filled.loc[kept], truth.loc[kept], check_exact=True)
    assert filled.remark.isna().sum() == 2
    assert isinstance(vi2d.load(run), vi2d.Imputer)


@pytest.mark.parametrize("target", [None, ["b"]])
def test_a_long_table_comes_back_long(tmp_path, target):
    long = readings(300).reset_index().melt("time", var_name="sensor", value_name="a")
    long["b"] = 2 * long.a
    run = run_on(long, tmp_path, "imputation", **{"data.target": target})
    given = long.drop([10, 450]).reset_index(drop=True)
    given.loc[698, ["a", "b"]] = np.nan
    if target:
        long.loc[[10, 450, 700], "a"] = np.nan
    pd.testing.assert_frame_equal(
        predict_on(given, run), long.assign(time=long.time.dt.as_unit("us")), atol=0.4
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"task.hidden_share": 1}, "between 0 and 1"),
        ({"task.block_length": 48}, "do not fit 70 test rows"),
        ({"task.window": 300}, "longer than the 280 training rows"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(keys, message):
    with pytest.raises(vi2d.UserError, match=message):
        fit("imputation", forecast_split(), keys)


def test_lines_are_pandas_interpolation():
    given = holed(waves(50), 0.5)
    np.testing.assert_allclose(interpolated(given), pd.DataFrame(given).interpolate(limit_direction="both"))
