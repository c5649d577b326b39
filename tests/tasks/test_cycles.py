import holidays
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from vi2d.data import Timeline, calendar
from vi2d.tasks.forecast.cycles import Season, keys_of, latest_alike, predecessors_of
from vi2d.tasks.forecast.holidays import holiday_table, named_holidays
from vi2d.tasks.forecast.seasons import calendar_seasons, seasons_shown


def seconds(stamps):
    return torch.from_numpy(calendar.local_seconds(Timeline.of(stamps)))[None]


def earlier(stamps, season, step):
    before = predecessors_of(keys_of(season, len(stamps), seconds(stamps), step))[0].numpy()
    return pd.Series(stamps[before], stamps)[before >= 0]


def test_a_day_follows_the_same_local_time_over_both_clock_changes():
    found = earlier(
        pd.date_range("2024-03-01", "2024-11-05", freq="h", tz="Europe/Berlin"), Season(24, "clock"), "h"
    )
    assert (found.dt.hour == found.index.hour).all()


@pytest.mark.parametrize(
    ("kind", "step", "day", "before"),
    [
        ("month", "D", "2024-03-01", "2024-02-01"),
        ("month", "D", "2024-03-31", "2024-02-29"),
        ("month", "B", "2024-06-03", "2024-05-01"),
        ("month", "B", "2024-03-29", "2024-02-29"),
        ("month", "6h", "2024-03-15 06:00", "2024-02-15 06:00"),
        ("year", "D", "2024-12-25", "2023-12-25"),
    ],
)
def test_a_row_follows_the_same_day_of_the_month_or_year(kind, step, day, before):
    stamps = pd.date_range("2023-01-02", "2025-01-01", freq=step)
    assert earlier(stamps, Season(30, kind), step).loc[pd.Timestamp(day)] == pd.Timestamp(before)


@given(st.integers(0, 99), st.integers(1, 70))
def test_the_latest_alike_row_is_the_last_with_the_same_key(seed, longest):
    random = np.random.default_rng(seed)
    keys, origins, leads = (
        random.integers(6, size=100),
        random.integers(30, size=5),
        random.integers(1, longest + 1, (5, 4)),
    )
    keys[50:] = random.integers(1 + seed % 6, size=50)
    chain = predecessors_of(torch.from_numpy(keys)[None]).T
    found = latest_alike(chain, torch.from_numpy(origins), torch.from_numpy(leads), longest)[..., 0]
    for origin, own, backs in zip(origins, leads, found.tolist(), strict=True):
        alike = [np.flatnonzero(keys[: origin + 1] == keys[origin + lead]) for lead in own]
        assert backs == [origin - rows[-1] if len(rows) else -1 for rows in alike]


def shown(values, freq=None):
    timeline = (
        Timeline.of(pd.date_range("2021-01-01", periods=len(values), freq=freq))
        if freq
        else Timeline.numbered(len(values))
    )
    return seasons_shown([values], [timeline], calendar_seasons(timeline, timeline.period))


@pytest.mark.parametrize(
    ("period", "rows", "freq"),
    [
        (13, 130, None),
        (360, 8000, "10s"),
        (977, 5000, None),
        (37, 3000, "min"),
        (12, 4000, "5min"),
        (10, 400, "D"),
    ],
)
def test_any_period_is_found_at_any_step(period, rows, freq):
    values = 4 * (np.arange(rows) % period < period / 4) + np.random.default_rng(0).normal(size=rows)
    assert Season(period) in shown(values, freq)


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_and_walks_seldom_show_a_season(memory):
    from scipy.signal import lfilter

    series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(30, 400)))
    assert sum(bool(shown(values)) for values in series) <= 3


@pytest.mark.parametrize("step", ["MS", "ME"])
def test_a_month_counts_its_holidays(step):
    time = seconds(pd.date_range("2024-01-01", periods=12, freq=step))
    columns, _ = holiday_table("DE", range(2023, 2026), ()).columns(time, step)
    assert columns[0, :, :2].sum(1).tolist() == [1, 0, 1, 1, 3, 0, 0, 0, 0, 1, 0, 2]


@pytest.mark.parametrize("place", ["EG", "DE", "IL", "NP"])
def test_each_country_has_its_own_weekend(place):
    known = holidays.country_holidays(place, years=2024)
    found = calendar.public_holidays(place, 2024)
    assert [one.is_on_weekend for one in found] == [day.weekday() in known.weekend for day in sorted(known)]


@pytest.mark.parametrize("place", ["DE-Augsburg", "de-augsburg", "de-by", "DE-Bayern"])
def test_a_region_may_be_spelled_in_any_case(place):
    assert (1, 6) in [(one.day.month, one.day.day) for one in calendar.public_holidays(place, 2024)]


def test_a_holiday_that_moves_keeps_its_number():
    table = holiday_table("DE", range(2020, 2026), tuple(named_holidays("DE", "D", range(2021, 2023))))
    days = pd.date_range("2021-01-01", "2024-12-31")
    numbers = pd.Series(table.columns(seconds(days), "D")[1][0], days)
    assert (
        numbers["2024-03-29"] == numbers["2021-04-02"] != numbers["2024-04-01"] > 0
    )  # Good Friday, Easter Monday


@pytest.mark.parametrize("seed", range(8))
def test_a_short_panel_with_a_weekly_season_shows_no_other(seed):
    values = 20 * (np.arange(40) % 7 >= 5) + np.random.default_rng(seed).normal(0, 2, (50, 40))
    timeline = Timeline.of(pd.date_range("2024-01-01", periods=40))
    usual = calendar_seasons(timeline, 7)
    assert seasons_shown(list(values), [timeline] * 50, usual) == usual


def test_a_panel_of_hours_without_dates_shows_its_week():
    hours, random = np.arange(700), np.random.default_rng(0)
    values = 10 * np.sin(hours * np.pi / 12) + (hours % 168 >= 120) + random.normal(size=(20, 700))
    assert seasons_shown(list(values), [Timeline.numbered(700)] * 20, [Season(24)]) == [
        Season(24),
        Season(168),
    ]
