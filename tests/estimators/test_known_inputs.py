import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import vi2d
from tests.estimators.samples import predict_on, quick

KINDS = {"none": 0, "leaflet": 15, "display": 40}


def shop(rows=207, seed=0, level=200):
    """Sales that follow the price, the kind of promotion and the weekend."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"price": random.uniform(2, 5, rows).round(2), "promo": random.choice(list(KINDS), rows)},
        pd.date_range("2024-01-01", periods=rows, name="date"),
    )
    usual = 200 - 20 * table["price"] + table["promo"].map(KINDS) + 25 * (table.index.day_of_week >= 5)
    return table.assign(sales=(usual + random.normal(0, 2, rows)) * level / 200)


def chain():
    shops = {name: shop(87, seed, 10**seed).assign(size=name.upper()) for seed, name in enumerate("abcd")}
    return pd.concat(shops, names=["store"])


def fit(table, settings=None, inputs=("price", "promo"), **arguments):
    past = table[
        table.index.get_level_values(-1) < table.index.get_level_values(-1).max() - pd.Timedelta("6D")
    ]
    return quick(vi2d.Forecaster, settings, horizon=7, **arguments).fit(past["sales"], past[list(inputs)])


@pytest.fixture(scope="module")
def fitted():
    return fit(shop())


@pytest.mark.slow
@pytest.mark.parametrize("backbone", vi2d.list_backbones())
def test_numbers_and_categories_known_ahead_explain_one_series_and_a_panel(backbone):
    for table in (shop(), chain()):
        is_future = table.index.get_level_values(-1).isin(table.index.unique("date")[-7:])
        past, future = table[~is_future], table[is_future]
        model = vi2d.Forecaster(horizon=7, backbone=backbone, max_steps=2, batch_size=8).fit(
            past[["sales"]], past.drop(columns="sales")
        )
        np.testing.assert_allclose(
            model.predict(X=future.drop(columns="sales")), future[["sales"]], rtol=0.07
        )


def test_the_effects_are_the_true_ones(fitted):
    future = shop()[-7:].assign(price=3.0, promo="none")
    usual = fitted.predict(X=future)
    np.testing.assert_allclose(fitted.predict(X=future.assign(price=4.0)) - usual, -20, atol=2.5)
    np.testing.assert_allclose(fitted.predict(X=future.assign(promo="display")) - usual, 40, atol=2.5)


def test_each_series_of_a_panel_may_answer_an_input_in_its_own_way():
    shops = {f"s{seed}": shop(157, seed).assign(promo="none") for seed in range(4)}
    for seed, table in enumerate(shops.values()):
        table["sales"] = (
            200 + (-1) ** seed * 20 * table["price"] + np.random.default_rng(seed).normal(0, 2, 157)
        )
    table = pd.concat(shops, names=["store"])
    forecast = fit(table).predict(X=table[["price", "promo"]])
    np.testing.assert_allclose(forecast["sales"], table["sales"][forecast.index], rtol=0.06)


def test_each_input_is_told_how_much_it_helped():
    table = shop().assign(noise=np.random.default_rng(5).normal(size=207))
    gains = fit(table, inputs=("price", "promo", "noise")).model_.learned.input_gains
    assert min(gains["price"], gains["promo"]) > 1
    assert abs(gains["noise"]) < 0.1


def test_a_category_that_is_new_counts_as_unknown(fitted):
    future = shop()[-7:]
    with pytest.warns(UserWarning, match="new categories in 'promo'"):
        new = fitted.predict(X=future.assign(promo="television"))
    assert new.between(*(fitted.predict(X=future.assign(promo=kind)) for kind in ("none", "display"))).all()


def test_a_known_input_that_the_future_lacks_is_refused_by_name(fitted):
    with pytest.raises(vi2d.UserError, match="lacks the known input 'price'"):
        fitted.predict(X=shop()[-7:].drop(columns="price"))
    with pytest.raises(vi2d.UserError, match=r"no row for 2024-07-25.*'price'"):
        fitted.predict(X=shop()[-7:-1])


def test_without_x_there_is_a_forecast_and_a_warning(fitted):
    with pytest.warns(UserWarning, match="made without 'price', 'promo'"):
        forecast = fitted.predict()
    assert len(forecast) == 7
    assert forecast.mean() == pytest.approx(shop()["sales"].mean(), rel=0.1)


def test_x_is_needed_for_the_steps_asked_for_only(fitted):
    assert len(fit(shop()).predict([1, 3], shop().iloc[[-7, -5]])) == 2


def test_arrays_are_matched_by_position():
    table = shop().assign(promo=lambda rows: rows["promo"].map(KINDS))
    y, X = table["sales"].to_numpy(), table[["price", "promo"]].to_numpy()
    model = (
        quick(vi2d.Forecaster, {"task.period": 7}, horizon=7)
        .fit(y[:193], X[:193])
        .update(y[193:200], X[193:200])
    )
    np.testing.assert_allclose(model.predict(X=X[200:]).ravel(), y[200:], rtol=0.05)


def test_one_x_may_serve_a_whole_panel():
    table = shop()
    y = pd.concat({"a": table["sales"], "b": 3 * table["sales"]}, names=["store"]).to_frame()
    model = quick(vi2d.Forecaster, horizon=7).fit(y.groupby(level=0).head(200), table[["price", "promo"]])
    np.testing.assert_allclose(
        model.predict(X=table[["price", "promo"]]), y.groupby(level=0).tail(7), rtol=0.07
    )


def test_columns_that_cannot_be_inputs_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="not used: 'seen'"):
        fit(shop().assign(seen=pd.Timestamp("2024-01-01")), inputs=("price", "seen"))
    with pytest.warns(UserWarning, match="not used: 'price', 'promo'"):
        fit(shop(), {"task.loss": "mse"})


def test_an_update_takes_the_inputs_of_the_new_rows():
    table = shop(214)
    model = fit(table[:207]).update(table["sales"][200:207], table[200:207])
    np.testing.assert_allclose(model.predict(X=table[207:]), table["sales"][207:], rtol=0.05)


def test_a_saved_forecaster_keeps_its_inputs_in_python_and_on_the_command_line(tmp_path):
    table = chain()
    model = fit(table, inputs=("price", "promo", "size"))
    assert [one.role for one in model.model_.learned.inputs] == ["known", "known", "static"]
    X, folder = table[["price", "promo"]], model.save(tmp_path / "saved")
    assert_frame_equal(vi2d.load(folder).predict_interval(X=X), model.predict_interval(X=X))
    forecast = model.predict(X=X)
    table.loc[forecast.index, "sales"] = np.nan
    np.testing.assert_allclose(predict_on(table.reset_index(), folder)["sales"], forecast["sales"], rtol=1e-5)


@pytest.mark.slow
def test_an_input_known_in_the_past_only_helps_where_it_leads():
    lead = np.random.default_rng(0).normal(0, 10, 1203)
    table = pd.DataFrame({"orders": lead[3:], "shipped": 100 + lead[:-3]})
    model = vi2d.Forecaster(
        horizon=3, lookback=8, lr=0.01, settings={"data.target": "shipped", "train.steps": 250}
    )
    np.testing.assert_allclose(model.fit(table).predict()["shipped"], 100 + lead[-3:], atol=4)
    assert model.model_.learned.input_gains["orders"] > 1


def test_public_holidays_are_learned_from_those_before():
    days = pd.date_range("2022-01-01", "2024-05-12")
    easters = pd.to_datetime(["2022-04-17", "2023-04-09", "2024-03-31"])
    closed = days.strftime("%m-%d").isin(["01-01", "05-01", "10-03", "12-25", "12-26"])
    closed |= days.isin(
        [easter + pd.Timedelta(days=after) for easter in easters for after in (-2, 1, 39, 50)]
    )
    load = pd.Series(100 + np.random.default_rng(0).normal(size=len(days)) - 50 * closed, days)
    with_them, without = (
        quick(vi2d.Forecaster, keys, horizon=7).fit(load[:-7]).predict()
        for keys in ({"task.holidays": "DE"}, {})
    )
    assert_series_equal(with_them, load[-7:], atol=6, rtol=0, check_freq=False)
    assert without["2024-05-09"] > 90


@pytest.mark.parametrize(
    ("keys", "y", "message"),
    [
        ({"task.holidays": "Germany!"}, shop(), "ISO code"),
        ({"task.holidays": "DE-BY"}, shop().reset_index(drop=True), "needs rows with dates"),
        ({"task.floor": 3, "task.ceiling": 2}, shop(), "below task.ceiling"),
    ],
)
def test_settings_that_cannot_hold_are_refused(keys, y, message):
    with pytest.raises(vi2d.UserError, match=message):
        quick(vi2d.Forecaster, keys).fit(y["sales"], fh=1)


def test_a_code_is_not_believed_on_a_day_of_extreme_price_nor_as_a_price():
    table = shop()
    table.loc[table.index[197], ["price", "sales"]] = 5.01, 1e5
    table.loc[table.index[50], "price"] = 9999
    np.testing.assert_allclose(fit(table).predict(X=table[-7:]), table["sales"][-7:], rtol=0.08)


def test_a_flag_that_only_ever_marked_sundays_closes_another_day_too():
    table = shop(407).assign(closed=lambda rows: (rows.index.day_of_week == 6).astype(int))
    table.loc[table.index[-7:], "closed"] = (table.index[-7:].day_of_week == 2).astype(int)
    table["sales"] = (100 + np.random.default_rng(0).normal(size=407)) * (1 - table["closed"])
    np.testing.assert_allclose(
        fit(table, inputs=["closed"]).predict(X=table[-7:]), table["sales"][-7:], atol=12
    )


@pytest.mark.parametrize("mark", ["flyer", 0.2])
def test_an_input_that_is_blank_on_ordinary_days_is_learned(mark, tmp_path):
    table = shop()
    has_event = table["promo"] == "display"
    table = table.assign(
        sales=table["price"] + 100 + 200 * has_event, event=pd.Series(mark, table.index).where(has_event)
    )
    model = fit(table, inputs=["event"])
    np.testing.assert_allclose(model.predict(X=table[-7:]), table["sales"][-7:], rtol=0.06)
    planned = table[["event"]].assign(sales=table["sales"][:-7], note=1)
    written = predict_on(planned.reset_index(), model.save(tmp_path / "saved"))
    np.testing.assert_allclose(written["sales"][-7:], table["sales"][-7:], rtol=0.06)


def test_a_plan_far_outside_the_training_range_is_told_of(fitted):
    with pytest.warns(UserWarning, match="'price' reaches 20, far outside"):
        fitted.predict(X=shop()[-7:].assign(price=20))


def test_an_update_without_the_inputs_warns_and_they_may_come_beside_the_targets():
    table = shop(214)
    with pytest.warns(UserWarning, match="does not give 'price', 'promo' for the new rows"):
        fit(table[:207]).update(table["sales"][200:207])
    model = (
        quick(vi2d.Forecaster, {"data.known": ["price", "promo"]}, horizon=7)
        .fit(table[:200])
        .update(table[200:207])
    )
    np.testing.assert_allclose(model.predict(X=table[207:])["sales"], table["sales"][207:], rtol=0.05)


def test_calls_that_pass_the_x_of_the_past_still_forecast():
    y, X = shop()["sales"][:200], shop()[["price"]][:200]
    with pytest.warns(UserWarning, match="made without 'price'"):
        assert len(quick(vi2d.Forecaster).fit_predict(y, X, fh=[1, 2])) == 2


def test_a_future_without_stamps_is_taken_in_order(fitted):
    assert_series_equal(fitted.predict(X=shop()[-7:].reset_index(drop=True)), fitted.predict(X=shop()[-7:]))


def test_a_weekday_that_never_has_a_row_needs_no_input():
    table = shop()[shop().index.day_of_week != 6]
    with pytest.warns(UserWarning, match="1 forecast left empty"):
        np.testing.assert_allclose(fit(table).predict(X=table[-6:]).dropna(), table["sales"][-6:], rtol=0.05)
