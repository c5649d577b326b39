"""Seasons, holidays and rare inputs, from the shipped weights with no training."""

import threading

import holidays
import numpy as np
import pandas as pd
import pytest
import torch

import vi2d
from tests.estimators.samples import readings
from vi2d.ops.backend import needs_plain_autograd, trial_run
from vi2d.tasks.forecast.levels import MEAN
from vi2d.training.processes import Processes


def untrained(y, horizon, X=None, **settings):
    return vi2d.Forecaster(horizon=horizon, max_steps=0, settings=settings).fit(y, X)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


@pytest.mark.parametrize(
    ("freq", "period", "rows"),
    [
        ("10s", 360, 7000),
        ("min", 45, 2000),
        (None, 700, 5000),
    ],
)
def test_a_job_of_any_period_is_forecast_as_well_as_by_its_last_run(freq, period, rows):
    load = 15 + 25 * (np.arange(rows + period) % period < period // 5) + noise(rows + period)
    y = pd.Series(load, pd.date_range("2025-06-02", periods=len(load), freq=freq) if freq else None)
    error = np.abs(untrained(y[:rows], period).predict().to_numpy() - load[rows:]).mean()
    assert error < np.abs(load[rows - period : rows] - load[rows:]).mean()


def test_a_column_that_is_read_less_often_keeps_its_own_rhythm():
    times = pd.date_range("2025-02-03", periods=15 * 144, freq="10min")
    wave = pd.Series(5 + 2 * np.sin(np.arange(len(times)) * np.pi / 72) + 0.1 * noise(len(times)), times)
    table = pd.DataFrame({"often": wave, "hourly": 6 * wave[times.minute == 0]})
    with pytest.warns(UserWarning, match="left empty"):
        found = untrained(table[:-144], 144).predict()["hourly"]
    np.testing.assert_allclose(found, table["hourly"][-144:], atol=2.5)


@pytest.mark.parametrize(("freq", "day"), [("D", "first"), ("D", "last"), ("B", "first"), ("B", "last")])
def test_a_peak_on_one_day_of_the_month_comes_on_that_day(freq, day):
    days = pd.date_range("2022-01-01", "2024-12-31", freq=freq)
    is_peak = ~days.to_period("M").duplicated(day)
    y = pd.Series(60 + 50 * is_peak + 2 * noise(len(days)), days)
    for peak in np.flatnonzero(is_peak)[-11:-1:3]:
        np.testing.assert_allclose(untrained(y[: peak - 4], 9).predict(), y[peak - 4 : peak + 5], atol=15)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "day"), [("Christmas", "2024-12-25"), ("Thanksgiving", "2024-11-28")])
def test_a_shop_that_closes_on_one_holiday_is_open_on_the_others(name, day):
    days, known = (
        pd.date_range("2019-01-01", "2025-01-05"),
        holidays.US(years=range(2019, 2026), observed=False),
    )
    y = pd.Series((80 + 4 * noise(len(days))) * [name not in known.get(one, "") for one in days], days)
    found = untrained(y[: pd.Timestamp(day) - pd.Timedelta("20D")], 28, **{"task.holidays": "US"}).predict()
    assert found[day] < 15
    assert found.drop(pd.Timestamp(day)).min() > 65


@pytest.mark.parametrize("label", ["left", "right"])
@pytest.mark.parametrize("week", ["W-SUN", "W-FRI"])
def test_a_week_counts_its_holidays_whichever_end_stamps_it(week, label):
    days, free = pd.date_range("2020-01-01", "2024-06-20"), holidays.DE(years=range(2020, 2025))
    sales = pd.Series([50.0 * (day.weekday() < 5 and day not in free) for day in days], days) + noise(
        len(days)
    )
    weeks = sales.resample(week, label=label, closed=label).sum()[1:-1]
    found = untrained(weeks[:-12], 12, **{"task.holidays": "DE"}).predict()
    assert np.abs(found - weeks[-12:]).mean() < 6


def promoted(seed, rows):
    promo = pd.DataFrame({"promo": 0.0}, pd.date_range("2022-01-03", periods=128, freq="W-MON"))
    promo.iloc[rows] = 1
    return 70 * (1 + 1.5 * promo["promo"]) * np.exp(0.1 * noise(128, seed)), promo


@pytest.mark.parametrize("every", [4, 13])
def test_an_effect_moves_with_its_input_although_it_always_recurred(every):
    rhythm = range(123 % every, 124, every)
    y, X = promoted(0, [*rhythm[:-1], 125])
    found = untrained(y[:120], 8, X[:120]).predict(X=X[120:])
    np.testing.assert_allclose(found, 70 * (1 + 1.5 * X["promo"][120:]), rtol=0.2)


def test_the_interval_of_an_effect_is_wider_the_more_seldom_it_was_seen():
    def width(rows):
        y, X = promoted(1, [*rows, 123])
        low, high = untrained(y[:120], 8, X[:120]).predict_interval(X=X[120:]).iloc[3]
        assert low < 175 < high
        return high - low

    assert width([50]) > 1.3 * width(np.random.default_rng(0).choice(120, 25, replace=False))


@pytest.mark.parametrize("direction", [1, -1])
def test_a_meter_that_never_went_back_is_not_forecast_to(direction):
    use = np.random.default_rng(0).exponential(9, 300) * (noise(300) > 0.5)
    meter = pd.Series(9000 + direction * use.cumsum(), pd.date_range("2024-01-01", periods=300))
    found = untrained(meter, 10).predict_quantiles(alpha=[0.001, 0.5, 0.999]) - meter.iloc[-1]
    assert (direction * found).min().min() == 0
    assert (direction * found.iloc[-1, 1]) > 5


def test_the_mean_of_intermittent_sales_is_near_their_rate_where_the_median_is_zero():
    counts = np.random.default_rng(0).poisson(0.4, (30, 200)).astype(float)
    index = pd.MultiIndex.from_product([range(30), pd.date_range("2024-01-01", periods=200)])
    forecaster = untrained(pd.DataFrame({"y": counts.ravel()}, index), 5)
    found = forecaster.model_.forecast(forecaster._seen.panel.tables, [0.5, MEAN], Processes()).quantiles
    assert found[..., 0].mean() < 0.12
    assert found[..., 1].mean() == pytest.approx(0.4, abs=0.06)


def test_forecasts_in_one_thread_leave_a_seeded_fit_in_another_as_it_was():
    serving, done = untrained(readings(), 3), threading.Event()

    def scores():
        return vi2d.AnomalyDetector(window=16, max_steps=6).fit(readings()).transform_scores(readings())

    def serve():
        while not done.is_set():
            serving.predict(range(1, 9))

    alone, thread = scores(), threading.Thread(target=serve)
    thread.start()
    try:
        pd.testing.assert_frame_equal(pd.DataFrame(scores()), pd.DataFrame(alone), check_exact=True)
    finally:
        done.set()
        thread.join()


def test_a_trial_run_keeps_to_its_own_thread():
    seen = []
    with vi2d.ops.record_backends() as ran, trial_run():
        vi2d.ops.causal_conv1d(torch.ones(1, 4, 1), torch.ones(1, 2))
        (thread := threading.Thread(target=lambda: seen.append(needs_plain_autograd()))).start()
        thread.join()
    assert (seen, ran) == ([False], set())


@pytest.mark.parametrize(
    "rule", ["BMS", "BME", "WOM-1MON", "WOM-3WED", pd.offsets.LastWeekOfMonth(weekday=4)], ids=str
)
def test_a_peak_on_a_working_day_or_a_weekday_of_the_month_comes_on_that_day(rule):
    days = pd.date_range("2022-01-01", "2024-12-31")
    peaks = pd.date_range(days[0], days[-1], freq=rule)
    payments = pd.Series(100 + 100 * days.isin(peaks) + 3 * noise(len(days)), days)
    for peak in peaks[-5:-1]:
        found = untrained(payments[: peak - pd.Timedelta("8D")], 14).predict()
        np.testing.assert_allclose(found, 100 + 100 * found.index.isin(peaks), atol=25)
