import numpy as np
import pandas as pd
import pytest

from vi2d.data import Timeline
from vi2d.runs.old_formats.forecaster_2 import calendar
from vi2d.runs.old_formats.forecaster_2.recursions import N_SMOOTHERS, find_seasons, run_smoothers
from vi2d.runs.old_formats.forecaster_2.smoothers import smooth


def smoothed(values, horizon, seasons=()):
    return smooth(np.array([values], float), np.arange(len(values) + horizon)[None], list(seasons))


def test_a_level_smoother_is_pandas_exponential_mean_and_its_errors_are_those_of_its_lags():
    values, found = np.random.default_rng(0).normal(size=(1, 60)), np.zeros((1, 5, N_SMOOTHERS))
    run_smoothers(values, np.ones_like(values), np.array([[0, 60]]), np.array([[3]]), 40, found)
    levels = pd.Series(values[0]).ewm(alpha=0.5, adjust=False).mean()
    errors = (pd.Series(values[0]) - levels.shift(3))[20:].abs()
    assert found[0, 0, 1] == pytest.approx(levels.iloc[-1])
    assert found[0, 3, 1] == pytest.approx(errors.ewm(alpha=2 / 40).mean().iloc[-1])


@pytest.mark.parametrize("period", [4, 7])
def test_the_season_on_a_line_is_found_exactly(period):
    pattern, rows = np.random.default_rng(0).normal(size=period), np.arange(5 * period)
    season, found = (pattern - pattern.mean())[rows % period], np.zeros((1, len(rows)))
    find_seasons(
        (3 * rows + season)[None, :-period],
        rows[None] % period,
        np.array([[0, 4 * period]]),
        period,
        0.9,
        found,
    )
    np.testing.assert_allclose(found[0], season, atol=1e-9)


@pytest.mark.parametrize(
    "truth",
    [5 + 2.0 * np.arange(54), 1.02 ** np.arange(54), (100 + np.arange(54)) * np.resize([1, 1.5, 0.7, 1], 54)],
    ids=["line", "growth", "growing season"],
)
def test_a_series_without_noise_goes_on(truth):
    np.testing.assert_allclose(smoothed(truth[:48], 6, [4]).forecast[0], truth[48:], rtol=0.025)


def test_the_calendar_is_read_in_local_time():
    stamps = pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin")
    timeline = Timeline.of(stamps)
    assert (calendar.clock(timeline) % 24).tolist() == stamps.hour.tolist()
    np.testing.assert_allclose(
        calendar.cycle_columns(timeline, ["hour"])[:, 0], np.sin(stamps.hour * np.pi / 12), atol=1e-6
    )


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_a_month_counts_its_holidays(frequency):
    columns = calendar.holiday_columns(
        Timeline.of(pd.date_range("2024-01-01", periods=12, freq=frequency)), "DE"
    )
    assert columns[:, :2].sum(1).tolist() == [1, 0, 1, 1, 3, 0, 0, 0, 0, 1, 0, 2]
