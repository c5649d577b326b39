import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from tests.tasks.synthetic import fit
from vi2d.data import ForecastSplit, Table, Timeline, calendar
from vi2d.tasks.forecast.cycles import week_phases
from vi2d.tasks.forecast.long.channel_ridge import CYCLE_SHARE, mean_cycle

KEYS = {"task.lookback": 8, "task.horizon": 6, "train.steps": 1}


def hourly(values, start="2024-01-01", **zone):
    timeline = Timeline.of(pd.date_range(start, periods=len(values), freq="h", **zone))
    return Table(values, [f"c{index}" for index in range(values.shape[1])], timeline)


def fitted(table):
    split = ForecastSplit(table, len(table) * 7 // 10, len(table) * 17 // 20)
    task, model, _ = fit("long_forecast", split, KEYS)
    result, _ = task.evaluate(model, split)
    return model, task.processes, result.metrics["mse"] / result.baselines["ridge"]["mse"]


def with_cycle(length, n_rows):
    random = np.random.default_rng(0)
    cycle = random.normal(size=(length, 2))[np.arange(n_rows) % length]
    return cycle + 0.1 * random.normal(size=(n_rows, 2))


def test_the_mean_cycle_is_that_of_the_classical_decomposition():
    rows = pd.DataFrame(with_cycle(7, 100) + np.arange(100)[:, None] / 10)
    rows.iloc[[20, 50], 0] = np.nan
    departures = (rows - rows.rolling(7, center=True, min_periods=1).mean())[3:-3]
    found = mean_cycle(torch.tensor(rows.to_numpy()), torch.arange(100), 7)
    np.testing.assert_allclose(
        found[:7] / CYCLE_SHARE, departures.groupby(lambda row: row % 7).mean(), atol=1e-5
    )


@pytest.mark.parametrize("length", [24, 168])
def test_a_cycle_longer_than_the_lookback_is_found_from_the_stamps(length):
    model, _, ratio = fitted(hourly(with_cycle(length, 2400)))
    assert model.learned.by_channel.phases == length
    assert ratio < 0.2


def test_a_later_file_is_placed_in_the_cycle_by_its_own_stamps():
    values = with_cycle(24, 1000)
    model, processes, _ = fitted(hourly(values))
    later = hourly(values[29:37], start="2025-07-01 05:00", tz="Europe/Berlin")
    forecast = model.forecast([later], [0.5], processes).quantiles[0, ..., 0]
    assert np.square(forecast - values[37:43]).mean() < 0.25 * values[37:43].var()


def test_noise_keeps_the_plain_ridge():
    model, _, ratio = fitted(hourly(np.random.default_rng(0).normal(size=(1000, 2))))
    assert model.learned.by_channel is None
    assert ratio == pytest.approx(1, abs=0.02)


def test_channels_that_move_unlike_each_other_get_their_own_weights():
    noise = np.random.default_rng(0).normal(size=(2000, 2))
    values = np.column_stack([lfilter([1], [1, -0.95], noise[:, 0]), lfilter([1], [1, 0.95], noise[:, 1])])
    model, _, ratio = fitted(Table(values, ["slow", "zigzag"], Timeline.numbered(2000)))
    assert model.by_channel.own.any()
    assert ratio < 0.95


@pytest.mark.parametrize(
    ("step", "count"), [("15min", 96), ("D", 1), ("B", 1), ("7min", 0), ("MS", 0), ("100ms", 0)]
)
def test_only_a_step_that_divides_a_day_has_phases(step, count):
    stamps = pd.date_range("1969-12-29", periods=30, freq=step)
    timeline = Timeline.of(stamps)
    assert calendar.rows_in_a_day(timeline) == count
    days = (stamps.day_of_week - 3) % 7 + (stamps - stamps.normalize()) / pd.Timedelta("1D")
    np.testing.assert_array_equal(
        week_phases(torch.from_numpy(calendar.local_seconds(timeline)), timeline.step),
        np.round(days * count) if count else -1,
    )
