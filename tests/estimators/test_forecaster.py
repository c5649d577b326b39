import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

import vi2d
from tests.estimators.samples import quick, readings, shops

STEPS = [1, 2, 3, 4]


def forecaster(**arguments):
    return quick(vi2d.Forecaster, **{"horizon": 4, "lookback": 16, **arguments})


@pytest.fixture
def fitted():
    return forecaster().fit(readings()[:160], fh=STEPS)


def test_forecasts_follow_the_data_in_its_units_and_under_its_stamps(fitted):
    assert_frame_equal(fitted.predict(), readings()[160:164], atol=0.25, rtol=0, check_freq=False)


def test_steps_and_stamps_pick_the_same_rows(fitted):
    whole = fitted.predict(STEPS)
    stamps = ForecastingHorizon(whole.index[[1, 3]], is_relative=False)
    assert_frame_equal(fitted.predict([2, 4]), whole.iloc[[1, 3]], check_freq=False)
    assert_frame_equal(fitted.predict(stamps), whole.iloc[[1, 3]], check_freq=False)


def test_a_step_past_the_horizon_is_refused(fitted):
    with pytest.raises(vi2d.UserError, match="Fit with horizon=9"):
        fitted.predict([1, 9])
    with pytest.raises(vi2d.UserError, match="Fit with horizon=9"):
        forecaster().fit(readings(), fh=9)


def test_intervals_cover_about_their_share_of_later_values():
    data = readings(700)
    model, inside = forecaster().fit(data[:600], fh=STEPS), []
    for end in range(604, 700, 4):
        bounds = model.update(data[end - 4 : end]).predict_interval(coverage=0.8).to_numpy()
        inside.append((bounds[:, ::2] <= data[end : end + 4]) & (data[end : end + 4] <= bounds[:, 1::2]))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.08)


def test_quantiles_are_the_forecast_and_the_ends_of_an_interval(fitted):
    quantiles = fitted.predict_quantiles(alpha=[0.1, 0.5, 0.9])["heat"]
    np.testing.assert_allclose(quantiles[0.5], fitted.predict()["heat"])
    np.testing.assert_allclose(quantiles[[0.1, 0.9]], fitted.predict_interval(coverage=0.8)["heat"])


def test_in_the_papers_recipe_a_series_too_short_to_validate_has_no_intervals():
    model = quick(vi2d.Forecaster, {"task.loss": "mae"}).fit(pd.Series([5.0, 6, 5, 6, 5, 6, 5]), fh=[1, 2, 3])
    assert model.predict().between(4, 7).all()
    with pytest.raises(vi2d.UserError, match="validation set was too small"):
        model.predict_interval()


def test_update_matches_columns_by_name_and_keeps_the_weights(fitted):
    model, later = fitted.model_, readings()[160:181]
    fitted.update(later[["load", "flow", "heat"]].assign(remark="fine"))
    assert fitted.model_ is model
    assert_frame_equal(fitted.predict(), readings()[181:185], atol=0.25, rtol=0, check_freq=False)
    with pytest.raises(vi2d.UserError, match="'heat'"):
        fitted.update(later[["load", "flow"]])


def test_update_params_trains_as_a_fit_on_all_rows_does(fitted):
    fitted.update(readings()[160:], update_params=True)
    assert_frame_equal(fitted.predict(), forecaster().fit(readings(), fh=STEPS).predict())


def test_an_array_is_appended():
    values = readings().to_numpy()
    model = forecaster().fit(values[:160], fh=STEPS).update(values[160:163])
    np.testing.assert_allclose(model.predict(), values[163:167], atol=0.25)


def test_missing_rows_read_as_nan_rows(fitted):
    later = readings()[160:180]
    blanked = later.copy()
    blanked.iloc[[0, 1, 9]] = np.nan
    expected = fitted.update(blanked).predict()
    assert_frame_equal(fitted.update(readings()[:160]).update(blanked.dropna()).predict(), expected)


@pytest.mark.parametrize(
    ("freq", "zone"), [("ME", None), ("B", None), ("W-TUE", None), ("QS", None), ("D", "Europe/Berlin")]
)
def test_stamps_continue_on_the_calendar_when_the_index_has_a_gap(freq, zone):
    data = readings(94, freq).tz_localize(zone)
    predicted = forecaster().fit(data[:90].drop(data.index[7]), fh=STEPS).predict()
    assert predicted.index.tolist() == data.index[90:].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["15min", "B", "W", "MS", "ME", "QE"])
def test_a_backtest_runs_on_timestamps_without_a_freq(freq):
    data = readings(68, freq)["heat"]
    data.index = pd.DatetimeIndex(data.index.to_numpy())
    folds = ExpandingWindowSplitter(fh=STEPS, initial_window=60, step_length=4)
    results = evaluate(forecaster(), folds, data, strategy="no-update_params", error_score="raise")
    assert results["test_MeanAbsolutePercentageError"].between(0, 0.005).tolist() == [True, True]


def test_rows_at_another_step_are_refused(fitted):
    with pytest.raises(vi2d.UserError, match="even steps of h"):
        fitted.update(readings(40, "D")[10:])


def test_a_target_is_forecast_from_all_columns():
    model = forecaster(settings={"data.target": ["heat"]}).fit(readings(), fh=STEPS)
    assert model.model_.network.n_channels == 3
    assert model.predict().columns.tolist() == ["heat"]
    assert model.predict_interval().shape == (4, 2)


def test_a_panel_trains_one_model_and_each_series_goes_on_from_its_own_end():
    panel = shops()
    model = forecaster().fit(panel, fh=[1, 2])
    predicted, bounds = model.predict(), model.predict_interval(coverage=0.8)
    assert predicted.index.names == ["id", "time"]
    for shop, rows in panel.groupby("id"):
        assert predicted.loc[shop].index[0] == rows.index[-1][1] + pd.offsets.MonthBegin()
        np.testing.assert_allclose(predicted.loc[shop, "sales"], rows["sales"].mean(), rtol=0.05)
        np.testing.assert_allclose(bounds.loc[shop], rows["sales"].mean(), rtol=0.1)


def test_updating_one_series_of_a_panel_leaves_the_others():
    model = forecaster().fit(shops()["sales"], fh=1)
    before = model.predict()
    after = model.update(shops((30, 26, 27, 30, 30)).loc[["b"]].iloc[-2:]).predict()
    assert after.loc["b"].index[0] == pd.Timestamp("2026-03-01")
    assert_frame_equal(after.drop("b", level=0), before.drop("b", level=0))


def test_predict_without_fh_gives_the_whole_horizon():
    assert list(forecaster().fit(readings()[:160]).predict().index) == list(readings().index[160:164])
