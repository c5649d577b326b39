"""Nothing absurd, whatever the series. Most of this holds before any training, so few steps are taken."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vi2d
from tests.estimators.samples import quick

pytestmark = pytest.mark.slow

LEVELS = [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]
START = []
few = settings(max_examples=6)


def dated(values, freq="D", start="2022-01-03", name="units"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq, name="time"), float, name)


def weekly(rows, seed=0):
    return dated(100 + 20 * (np.arange(rows) % 7 >= 5) + np.random.default_rng(seed).normal(0, 2, rows))


def panel(**series):
    return pd.concat(series, names=["id"]).to_frame("units")


@pytest.fixture(autouse=True, scope="module", params=["from scratch", "pretrained"])
def _from_either_start(request):
    START[:] = [request.param]


def fit(y, horizon=7, settings=None, **arguments):
    if START == ["from scratch"]:
        return quick(vi2d.Forecaster, settings, horizon=horizon, **arguments).fit(y)
    return vi2d.Forecaster(horizon=horizon, settings=settings, **{"max_steps": 2} | arguments).fit(y)


def quantiles(model):
    return model.predict_quantiles(alpha=LEVELS)


def drifting(seed):
    return weekly(90, seed) + np.random.default_rng(seed).normal(0, 1, 90).cumsum()


@few
@given(st.integers(0, 99), st.sampled_from([1e-9, 0.37, 1e6, 1e18]))
def test_scaling_a_series_scales_its_forecast(seed, factor):
    plain, scaled = (quantiles(fit(drifting(seed) * one, max_steps=4)) for one in (1, factor))
    np.testing.assert_allclose(scaled / factor, plain, rtol=1e-4)


@few
@given(st.integers(0, 99), st.sampled_from([1e-6, 1e6]))
def test_no_forecast_depends_on_the_units_of_another_series(seed, factor):
    others = {f"s{number}": drifting(seed + number) for number in range(1, 5)}
    plain, mixed = (
        quantiles(fit(panel(big=drifting(seed) * one, **others), max_steps=8)) for one in (1, factor)
    )
    np.testing.assert_allclose(mixed.drop("big", level=0), plain.drop("big", level=0), rtol=1e-4)
    np.testing.assert_allclose(mixed.loc["big"] / factor, plain.loc["big"], rtol=1e-4)


@few
@given(st.integers(0, 99), st.sampled_from([1, 2, 9, 60]), st.sampled_from([-9999, 1000, 1e12]))
def test_one_wild_reading_moves_the_forecast_little_and_is_named(seed, back, value):
    clean = weekly(120, seed)
    spoiled = clean.copy()
    spoiled.iloc[-back] = value
    model = fit(spoiled)
    np.testing.assert_allclose(quantiles(model), quantiles(fit(clean)), atol=5)
    assert f"in 'units' at {clean.index[-back]}" in model.notes_[0]


def test_a_wild_reading_that_comes_after_training_is_not_believed_either():
    later = weekly(127)[120:]
    later.iloc[-2] = 1e6
    model = fit(weekly(120))
    with pytest.warns(UserWarning, match="1 outlier"):
        np.testing.assert_allclose(model.update(later).predict(), weekly(134)[127:], atol=8)


def test_wild_readings_are_believed_on_request():
    spoiled = weekly(120)
    spoiled.iloc[-1] = 1e6
    assert fit(spoiled, settings={"task.keep_wild": True}).predict_interval().max().max() > 1e4


@pytest.mark.parametrize(("years", "peak"), [(2, 180), (2, 2000), (4, 180)])
def test_a_peak_that_comes_every_december_comes_again(years, peak):
    months = np.arange(12 * years + 11)
    sales = dated(
        np.where(months % 12 == 11, peak, 100) + np.random.default_rng(0).normal(size=len(months)),
        "MS",
        "2020-01-01",
    )
    np.testing.assert_allclose(fit(sales, 3).predict(), [peak, 100, 100], rtol=0.1)


def test_a_change_of_level_is_followed():
    np.testing.assert_allclose(fit(dated([*weekly(100), *[5000] * 5])).predict(), 5000, rtol=0.25)


@pytest.mark.parametrize("zeros", [2, 3, 8])
@pytest.mark.parametrize("in_panel", [False, True])
def test_an_item_that_stopped_selling_stays_low_and_its_interval_reaches_zero(zeros, in_panel):
    def sales(seed):
        return dated(
            100 + 10 * np.sin(np.arange(60) * np.pi / 6) + np.random.default_rng(seed).normal(0, 3, 60),
            "MS",
            "2020-01-01",
        )

    stopped = sales(0) * (np.arange(60) < 60 - zeros)
    y = panel(stop=stopped, **{f"s{seed}": sales(seed) for seed in range(1, 9)}) if in_panel else stopped
    found = quantiles(fit(y, 6, max_steps=20))
    found = (found.loc["stop"] if in_panel else found)["units"]
    assert found[0.5].between(0, 25).all()
    assert found[0.1].iloc[0] == 0


def test_what_was_never_negative_is_not_forecast_negative_unless_the_floor_says_so():
    falling = dated(np.linspace(100, 3, 60) + np.random.default_rng(0).normal(0, 0.5, 60))
    assert quantiles(fit(falling)).min().min() == 0
    assert fit(falling - 50).predict().iloc[-1] < -52
    assert fit(falling, settings={"task.floor": "-inf"}).predict().iloc[-1] < -3
    assert quantiles(fit(falling, settings={"task.floor": 2})).min().min() == 2


def test_an_open_floor_is_saved_as_one(tmp_path):
    model = fit(dated(np.linspace(100, 3, 60)), settings={"task.floor": -np.inf})
    assert vi2d.load(model.save(tmp_path / "saved")).predict().iloc[-1] < -3


@pytest.mark.parametrize("keys", [{}, {"task.loss": "mse", "task.lookback": 8}], ids=["default", "papers"])
def test_a_ceiling_caps_every_quantile(keys):
    rising = dated(np.linspace(10, 99, 200) + np.random.default_rng(0).normal(0, 0.5, 200))
    found = fit(rising, settings={"task.ceiling": 100, **keys}).predict_quantiles(alpha=[0.1, 0.5, 0.9])
    assert found.max().max() == pytest.approx(100)


def test_a_gap_is_not_filled_and_then_believed():
    # The last reading is a weekend's, and filling would carry it over a whole week.
    sales = weekly(126)
    sales.iloc[-7:] = np.nan
    np.testing.assert_allclose(fit(sales).predict(), [100] * 5 + [120] * 2, atol=5)


def test_intervals_are_wider_after_a_gap():
    walk = dated(100 + np.random.default_rng(0).normal(size=300).cumsum())
    model = fit(walk)
    before = np.diff(model.predict_interval())[0]
    assert (
        np.diff(
            model.update(dated([np.nan] * 20, start=walk.index[-1] + pd.Timedelta("1D"))).predict_interval()
        )[0]
        > 2 * before
    )


def test_hours_that_never_have_a_row_are_left_empty():
    sales = dated(10.0 * (np.arange(24 * 20) % 24), "h").between_time("09:00", "16:00")
    with pytest.warns(UserWarning, match="16 forecasts left empty"):
        forecast = fit(sales, 24).predict()
    np.testing.assert_allclose(forecast.dropna(), 10.0 * np.arange(9, 17), atol=1)


def test_scattered_gaps_close_no_hour():
    sales = weekly(24 * 4).set_axis(pd.date_range("2024-01-01", periods=96, freq="h"))
    assert fit(sales.mask(np.random.default_rng(0).random(96) < 0.45), 24).predict().notna().all()


def test_odd_series_in_a_panel_all_get_sensible_forecasts():
    odd = {
        "one row": dated([40]),
        "two rows": dated([40, 44]),
        "unsold": dated(np.zeros(90)),
        "constant": dated(np.full(90, 7.3)),
        "intermittent": dated(np.random.default_rng(0).poisson(0.3, 90)),
        "far from zero": weekly(90) + 1e12,
    }
    found = quantiles(fit(panel(**odd, **{f"s{seed}": weekly(90, seed) for seed in range(6)}), max_steps=20))[
        "units"
    ]
    assert (np.diff(found) >= 0).all()
    for name in ("one row", "two rows"):
        assert found.loc[name, 0.5].between(35, 50).all()
        assert (found.loc[name, 0.9] - found.loc[name, 0.1]).between(2, 80).all()
    assert (found.loc["unsold"] == 0).all().all()
    assert (found.loc["constant", 0.5] == 7.3).all()
    # From scratch, the median of counts is close to their recent mean, which is 0.57 here.
    assert found.loc["intermittent", 0.5].between(0, 0.6 if START == ["pretrained"] else 0.75).all()
    assert found.loc["intermittent", 0.99].between(0.9, 5).all()
    np.testing.assert_allclose(found.loc["far from zero", 0.5] - 1e12, [120] + [100] * 5 + [120], atol=6)


@pytest.mark.parametrize("rows", [1, 2, 3, 7])
def test_a_lone_series_of_a_few_rows_gets_an_interval(rows):
    lower, upper = fit(dated([50, 52, 49, 51, 50, 48, 51][:rows])).predict_interval().to_numpy().T
    assert ((lower >= 0) & (lower < 50) & (upper > 50) & (upper < (250 if rows == 1 else 110))).all()


def test_on_random_walks_intervals_hold_their_share_and_widen():
    inside = []
    for seed in range(72):
        walk = pd.Series(100 + np.random.default_rng(seed).normal(size=312).cumsum())
        lower, upper = fit(walk[:300], 12, max_steps=1).predict_interval(coverage=0.9).to_numpy().T
        inside.append(walk[300:].between(lower, upper).mean())
        assert (np.diff(upper - lower) >= -1e-9).all()
        # The true widths are 2 × 1.645 × the root of the step.
        np.testing.assert_allclose((upper - lower)[[0, -1]], [3.29, 11.4], rtol=0.7)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.07)


def test_quantiles_are_learned_for_skewed_noise():
    noise = np.random.default_rng(0).exponential(10, (40, 100))
    model = fit(panel(**{f"s{i}": dated(50 + row) for i, row in enumerate(noise)}), 2, max_steps=100, lr=0.01)
    found = model.predict_quantiles(alpha=[0.1, 0.5, 0.9]).median()
    np.testing.assert_allclose(found, 50 - 10 * np.log([0.9, 0.5, 0.1]), atol=2.5)


def test_a_cycle_is_found_without_stamps():
    pattern = np.random.default_rng(0).normal(0, 10, 13)
    values = np.resize(pattern, 143) + np.random.default_rng(1).normal(0, 0.5, 143)
    np.testing.assert_allclose(fit(values[:130], 13).predict().ravel(), pattern, atol=2)


def test_the_day_keeps_its_shape_in_local_time_over_a_clock_change():
    stamps = pd.date_range("2024-03-18", "2024-04-01 23:00", freq="h", tz="Europe/Berlin")
    load = pd.Series(np.where(stamps.hour == 8, 200.0, 100.0), stamps) + np.random.default_rng(0).normal(
        size=len(stamps)
    )
    forecast = fit(load[:"2024-03-30 23:00"], 47).predict()
    assert forecast.nlargest(2).index.hour.tolist() == [8, 8]
    assert forecast.nlargest(2).min() > 180


@pytest.mark.parametrize(("days", "factor"), [(7, 0), (28, 0), (28, 2)])
def test_training_does_not_pull_a_changed_series_back(days, factor):
    model = fit(weekly(700), max_steps=10)
    forecast = model.update(weekly(700 + days)[700:] * factor).predict()
    assert forecast.mean() == pytest.approx(106 * factor, abs=15)


@pytest.mark.parametrize(
    ("values", "places"),
    [
        (weekly(150), [20, 90, 146]),
        (np.random.default_rng(0).poisson(0.4, 150), [100, 147]),
        (weekly(7), [5]),
    ],
    ids=["several", "among counts", "in a few rows"],
)
def test_codes_are_not_believed(values, places):
    spoiled = dated(np.array(values))
    spoiled.iloc[places] = 99999
    assert fit(spoiled).predict_interval().max().max() < 3 * np.max(values)


def test_a_code_that_is_masked_does_not_lift_the_floor():
    counts = dated(np.random.default_rng(0).poisson(1, 100))
    counts.iloc[50] = -9999
    assert quantiles(fit(counts)).min().min() == 0
