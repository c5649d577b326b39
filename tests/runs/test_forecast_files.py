"""`task=forecast` on users' files, from the run to the forecast."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_pinball_loss

import vi2d
from tests.estimators.samples import SMALL
from tests.estimators.test_known_inputs import chain, shop
from vi2d.runs.predict import predict_file
from vi2d.runs.runner import run
from vi2d.tasks.forecast.metrics import DECILES, weighted_quantile_loss

KNOWN = {"data.target": "sales", "data.known": "[price,promo]"}


def train(folder, table, keys=None, task="forecast"):
    table.to_csv(folder / "train.csv")
    given = {"task": task, "data": folder / "train.csv", "task.horizon": 7, "train.max_steps": 2}
    return run(SMALL | given | {"out": folder / "run"} | (keys or {}))


def predict(outcome, table, **options):
    table.to_csv(path := outcome.folder.parent / "new.csv")
    return predict_file(outcome.folder, path, **options)


def planned(table):
    """With the last week's sales still to come."""
    is_future = table.index.get_level_values(-1).isin(table.index.unique("date")[-7:])
    return table.assign(sales=table["sales"].mask(is_future))


@pytest.fixture(scope="module")
def one_shop(tmp_path_factory):
    return train(tmp_path_factory.mktemp("shop"), planned(shop()), KNOWN)


def test_rows_at_the_end_without_targets_are_the_future(one_shop):
    forecast, _ = predict(one_shop, planned(shop()), level=0.8)
    assert list(forecast) == ["time", "sales", "sales_lower", "sales_upper"]
    assert list(forecast["time"]) == list(shop().index[-7:])
    np.testing.assert_allclose(forecast["sales"], shop()["sales"][-7:], rtol=0.05)


def test_a_file_without_a_known_input_for_a_future_step_is_refused_by_name(one_shop):
    with pytest.raises(vi2d.UserError, match="'price' has no value for the future time 2024-07-25"):
        predict(one_shop, planned(shop())[:-1])
    with pytest.raises(vi2d.UserError, match="'promo'"):
        predict(one_shop, planned(shop()).drop(columns="promo"))


def test_a_new_category_is_noted(one_shop):
    table = planned(shop())
    table.loc[table.index[-2], "promo"] = "television"
    forecast, notes = predict(one_shop, table)
    assert forecast["sales"].notna().all()
    assert any("'promo' are new" in note and "television" in note for note in notes)


def test_the_backtest_scores_rolling_origins_beside_the_baselines(one_shop):
    table, sales = pd.read_csv(one_shop.folder / "predictions.csv"), shop()["sales"].to_numpy()
    assert table["steps_ahead"].tolist() == [*range(1, 8)] * 7
    np.testing.assert_allclose(table["sales_actual"], sales[151:200])
    scaled = [
        np.abs(sales[end : end + 7] - sales[end - 7 : end]).mean()
        / np.abs(sales[7:end] - sales[: end - 7]).mean()
        for end in range(151, 200, 7)
    ]
    figures = one_shop.summary
    assert figures["baselines"]["seasonal_naive"]["mase"] == pytest.approx(np.mean(scaled))
    assert figures["metrics"]["mase"] < 0.2 * figures["baselines"]["plain"]["mase"]
    assert figures["metrics"]["wql"] < 0.2 * figures["baselines"]["plain"]["wql"]
    report = (one_shop.folder / "report.html").read_text()
    assert "vi2d is best at 7 of 7" in report
    assert "How much each input helped" in report


def test_the_number_of_origins_can_be_set(tmp_path):
    assert (
        len(pd.read_csv(train(tmp_path, shop()[["sales"]], {"task.origins": 2}).folder / "predictions.csv"))
        == 14
    )
    with pytest.raises(vi2d.UserError, match="needs over 280 rows"):
        train(tmp_path, shop()[["sales"]], {"task.origins": 40, "out": tmp_path / "other"})


def test_the_delivered_model_has_learned_from_the_rows_that_tested(tmp_path):
    table = shop()
    table.loc[table.index[:160], "promo"] = "none"
    table["sales"] = 100 + 60 * (table["promo"] == "display") + np.random.default_rng(0).normal(size=207)
    outcome = train(tmp_path, planned(table), KNOWN)
    assert outcome.summary["metrics"]["mase"] > 1
    np.testing.assert_allclose(predict(outcome, planned(table))[0]["sales"], table["sales"][-7:], atol=12)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["forecast", "short_forecast"])
def test_a_panel_with_two_id_columns_and_a_static_one(tmp_path, task):
    table = chain().assign(item="tea")
    outcome = train(
        tmp_path, planned(table), KNOWN | {"data.id": "[store,item]", "data.static": "size"}, task
    )
    forecast, _ = predict(outcome, planned(table))
    assert forecast["id"].unique().tolist() == ["a/tea", "b/tea", "c/tea", "d/tea"]
    np.testing.assert_allclose(forecast["sales"], table["sales"].groupby("store").tail(7), rtol=0.07)


@pytest.mark.parametrize("task", ["forecast", "short_forecast", "long_forecast"])
def test_future_values_of_another_column_do_not_move_the_start(tmp_path, task):
    table = planned(shop()[["price", "sales"]]).assign(store="a")
    forecast, notes = predict(
        train(tmp_path, table, {"data.target": "sales", "data.id": "store"}, task), table
    )
    assert list(forecast["time"]) == list(table.index[-7:])
    assert task == "long_forecast" or any("data.known" in note for note in notes)


@pytest.mark.parametrize("task", ["forecast", "short_forecast", "long_forecast"])
def test_closed_hours_are_left_empty_and_a_spike_is_named(tmp_path, task):
    hours = pd.date_range("2024-01-01", periods=24 * 30, freq="h", name="time")
    table = pd.DataFrame({"sales": 10.0 * hours.hour}, hours).between_time("09:00", "16:00")
    table.iloc[-3] = 1e6
    forecast, notes = predict(train(tmp_path, table, {"task.horizon": 24}, task), table)
    values = forecast.iloc[:, -1]
    assert forecast["time"][values.notna()].dt.hour.tolist() == [*range(9, 17)]
    np.testing.assert_allclose(values.dropna(), 10.0 * np.arange(9, 17), rtol=0.15)
    assert sum("16 forecasts left empty" in note or "1e+06" in note for note in notes) == 2


def test_a_series_of_zeros_is_forecast_as_exactly_zero(tmp_path):
    table = shop()[["sales"]].assign(unsold=0)
    outcome = train(tmp_path, table, {"train.max_steps": 10}, "short_forecast")
    forecast, _ = predict(outcome, table)
    assert (forecast["value"][forecast["id"] == "unsold"] == 0).all()
    assert outcome.summary["metrics"]["smape"] < 15


@pytest.mark.parametrize("rows", [2, 3, 9])
def test_a_file_of_a_few_rows_still_gives_a_model(tmp_path, rows):
    table = shop(rows)[["sales"]]
    assert predict(train(tmp_path, table), table, level=0.9)[0]["sales"].between(50, 300).all()


def test_the_weighted_quantile_loss_is_scikit_learns_pinball_loss():
    random = np.random.default_rng(0)
    truth, quantiles = random.normal(size=50), np.sort(random.normal(size=(50, 9)))
    losses = [
        mean_pinball_loss(truth, column, alpha=level)
        for level, column in zip(DECILES, quantiles.T, strict=True)
    ]
    assert weighted_quantile_loss(quantiles, truth) == pytest.approx(
        2 * np.mean(losses) / np.abs(truth).mean()
    )
