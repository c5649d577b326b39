import re

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from tests.tasks.synthetic import fit, forecast_split, result_of, table, waves
from vi2d import UserError
from vi2d.data import ForecastSplit
from vi2d.data.windows import Windows
from vi2d.runs.compose import compose
from vi2d.tasks.forecast.long.model import Scaled
from vi2d.tasks.forecast.long.ridge import UNVALIDATED_PENALTY, fit_window_ridge, penalty_profile, window_gram
from vi2d.tasks.forecast.long.task import LongForecastTask
from vi2d.training.processes import Processes


def all_windows(rows, length):
    return np.lib.stride_tricks.sliding_window_view(rows, length, axis=0).reshape(-1, length)


@given(st.integers(2, 12), st.integers(0, 20), st.integers(1, 70))
def test_the_gram_matrix_equals_the_sum_over_windows(length, spare, channels):
    rows = np.random.default_rng(0).normal(size=(length + spare, channels))
    windows = all_windows(rows, length)
    np.testing.assert_allclose(window_gram(torch.from_numpy(rows), length), windows.T @ windows, atol=1e-9)


def test_the_ridge_solution_equals_scikit_learns():
    rows = waves(200)
    windows = all_windows(rows, 16)
    windows = windows - windows[:, :12].mean(1, keepdims=True)
    alpha = UNVALIDATED_PENALTY * np.square(windows[:, :12]).sum(0).mean()
    freedom = penalty_profile(12).numpy() ** -0.5
    peer = Ridge(alpha, fit_intercept=False).fit(windows[:, :12] * freedom, windows[:, 12:])
    series = torch.from_numpy(rows).float()
    np.testing.assert_allclose(
        fit_window_ridge(series, series, 200, 200, 12, 4).weight, peer.coef_ * freedom, atol=1e-5
    )


def test_windows_share_the_tables_memory():
    rows = torch.zeros(50, 2)
    windows = Windows(rows, 10)
    rows[49, 1] = 7
    assert len(windows) == 41
    assert windows[np.array([40])][0, -1, 1] == 7


@pytest.mark.parametrize("overlap", [True, False])
def test_the_naive_baselines_equal_a_plain_loop(overlap):
    split = forecast_split()
    split.overlap = overlap
    values = split.table.values
    scaled = (values - values[:280].mean(0)) / values[:280].std(0)
    origins = range(330 if overlap else 354, 395)
    result = result_of("long_forecast", split, {"task.period": 33})
    last = [scaled[origin : origin + 6] - scaled[origin - 1] for origin in origins]
    seasonal = [scaled[origin : origin + 6] - scaled[origin - 33 : origin - 27] for origin in origins]
    assert result.metrics["n_windows"] == len(origins)
    assert result.baselines["last_value"]["mse"] == pytest.approx(np.square(last).mean(), rel=1e-5)
    assert result.baselines["seasonal_naive"]["mae"] == pytest.approx(np.abs(seasonal).mean(), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "windows", "mse", "mae"),
    [
        ("etth1", 2785, 1.2944, 0.7132),
        ("etth2", 2785, 0.4317, 0.4216),
        ("ettm1", 11425, 1.2139, 0.6648),
        ("ettm2", 11425, 0.2665, 0.3278),
        ("weather", 10444, 0.2591, 0.2542),
        ("exchange", 1422, 0.0811, 0.1964),
    ],
)
def test_the_last_value_scores_the_known_figures(real_data, name, windows, mse, mae):
    task = LongForecastTask(
        compose({"task": "long_forecast", "data": name, "data.root": real_data, "task.lookback": 4})
    )
    (read,) = task.load().entities.values()
    split = read()
    result, _ = task.evaluate(task.start(task.training_part(split)).model, split)
    assert result.baselines["last_value"] == pytest.approx(
        {"mse": mse, "mae": mae, "n_windows": windows}, abs=5e-5
    )


def test_a_run_says_when_the_network_added_nothing():
    split = forecast_split()
    task, model, history = fit("long_forecast", split, {"train.lr": 1e-9, "task.by_channel": False})
    result, _ = task.evaluate(model, split)
    assert "network added nothing" in task.remarks(history)[0]
    assert result.metrics["mse"] == result.baselines["ridge"]["mse"]


@pytest.fixture(scope="module")
def network_alone():
    """Standardised (1, lookback, channels) -> its forecast."""
    model = fit("long_forecast", forecast_split(), {"task.linear_path": False, "train.steps": 20})[1]
    mean, deviation = np.array(model.learned.mean), np.array(model.learned.deviation)

    def forecast(history):
        found = model.forecast([table(history[0].numpy() * deviation + mean)], [0.5], Processes())
        return torch.from_numpy((found.quantiles[..., 0] - mean) / deviation)

    return forecast


def test_permuting_the_columns_permutes_the_forecast(network_alone):
    history, order = torch.randn(1, 24, 3), [2, 0, 1]
    torch.testing.assert_close(
        network_alone(history[..., order]), network_alone(history)[..., order], atol=1e-5, rtol=0
    )


def test_instance_normalisation_is_reversed(network_alone):
    history = torch.randn(1, 24, 3)
    torch.testing.assert_close(
        network_alone(5 * history + 3), 5 * network_alone(history) + 3, atol=1e-3, rtol=1e-3
    )


def test_chosen_targets_are_forecast_in_their_own_units():
    values = waves(412) + np.array([0, 0, 1e9])
    split = ForecastSplit(table(values[:400]), 280, 330)
    task, model, _ = fit("long_forecast", split, {"data.target": "[C2]"})
    np.testing.assert_allclose(
        model.forecast([split.table], [0.5], task.processes).quantiles[0, ..., 0],
        values[400:406, 2:],
        rtol=0,
        atol=0.3,
    )
    assert list(task.evaluate(model, split)[1]) == ["time", "c2", "c2_actual", "steps_ahead"]


def test_filled_values_are_not_scored():
    values = np.tile(np.arange(400.0)[:, None], 2)
    values[330:, 1] = values[100:110, 0] = np.nan
    result = result_of("long_forecast", ForecastSplit(table(values), 280, 330))
    assert result.baselines["last_value"]["mae"] == pytest.approx(3.5 / np.nanstd(values[:280, 0]), rel=1e-4)


def test_intervals_cover_about_their_level():
    split = ForecastSplit(table(waves(2000)), 600, 1200)
    assert result_of("long_forecast", split, {"task.level": 0.8}).metrics["coverage"] == pytest.approx(
        0.8, abs=0.04
    )


@pytest.mark.parametrize(("lookback", "horizon"), [(None, 24), (100, 6), (60, 20)])
def test_a_short_file_is_told_a_number_of_rows_that_is_enough(tmp_path, lookback, horizon):
    def split_of(rows):
        pd.DataFrame(waves(rows), columns=list("abc")).to_csv(tmp_path / "short.csv", index=False)
        keys = {"data": tmp_path / "short.csv", "task.lookback": lookback, "task.horizon": horizon}
        (read,) = LongForecastTask(compose({"task": "long_forecast", **keys})).load().entities.values()
        return read()

    with pytest.raises(UserError, match=r"has 37 rows, but .* need \d+ rows") as error:
        split_of(37)
    assert split_of(int(re.search(r"need (\d+)", str(error.value))[1])).train_end >= (lookback or 2) + horizon


def test_the_network_adds_what_no_linear_map_can_and_validation_scores_that_blend():
    # A sawtooth that rises at a random speed, and drops on reaching 1.
    values = np.random.default_rng(0).uniform(0, 0.2, (900, 3)).cumsum(0) % 1
    split = ForecastSplit(table(values), 600, 800)
    _, model, history = fit(
        "long_forecast", split, {"train.steps": 150, "train.batch_size": 32, "train.lr": 0.01}
    )
    scaled = (values - values[:600].mean(0)) / values[:600].std(0)
    windows = Windows(torch.from_numpy(scaled).float(), 30)[np.arange(576, 771)]
    series = Scaled(split.table, model.learned)
    blended, ridge = (
        (forecast - windows[:, 24:]).square().mean().item()
        for forecast in (
            model(*series.inputs(np.arange(600, 795)))[0],
            model.linear(windows[:, :24]),
        )
    )
    assert 0 < model.network_share < 1
    assert history.best_loss == pytest.approx(blended, rel=1e-4)
    assert blended < 0.95 * ridge
