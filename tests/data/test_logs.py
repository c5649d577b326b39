"""Logs of transactions, against pandas' resampling."""

import numpy as np
import pandas as pd
import pytest

from vi2d.data import DataConfig, read_panel, read_table
from vi2d.data.containers import TrainingFile
from vi2d.data.splits.forecast import split_panel
from vi2d.errors import UserError


def log(start="2024-01-01", end="2025-01-01", rows=1500, zone=None):
    rng = np.random.default_rng(0)
    minutes = pd.date_range(start, end, freq="min", inclusive="left", tz=zone)
    times = minutes[np.sort([0, *rng.integers(len(minutes), size=rows - 2), len(minutes) - 1])]
    return pd.DataFrame(
        {"time": times, "units": rng.integers(1, 9, rows), "price": rng.random(rows).round(2)}
    )


def read(write, frame, step, how="sum", **keys):
    config = DataConfig(step=step, aggregate=how, **keys)
    return read_panel(write(frame.to_csv(index=False)), config, by_column=False)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("step", ["h", "1D", "B", "W-SUN", "MS", "ME", "QS", "QE", "SMS"])
def test_a_log_is_brought_to_its_step(write, step, zone, how):
    frame = log(end="2024-12-30" if step == "W-SUN" else "2025-01-01", zone=zone)
    (table,) = read(write, frame, step, how, target=["units"], timezone=zone)[0].tables
    right = frame.resample(step, on="time").agg({"units": how, "price": "mean"})
    assert list(table.times) == list(right.index)
    np.testing.assert_allclose(table.values, right)


def test_days_are_local_where_the_offset_changes_and_weeks_start_on_monday(write):
    frame = log(end="2024-12-30", zone="Europe/Berlin")
    for step, period in (("1d", "D"), ("W", "W")):
        (table,) = read(write, frame, step)[0].tables
        right = frame.groupby(frame.time.dt.tz_localize(None).dt.to_period(period).dt.start_time).units.sum()
        assert (
            pd.Series(table.values[:, 0], table.times).loc[lambda sums: sums > 0].to_dict() == right.to_dict()
        )


SHOPS = """date,shop,units,price,deal
2024-01-01,a,1,2,x
2024-01-01,a,2,4,y
2024-01-02,b,5,1,x
2024-01-04,b,6,1,x
2024-01-06,a,,9,x
"""


def test_idle_steps_are_zero_until_the_future_begins(write):
    config = DataConfig(id="shop", step="D", aggregate="sum", known=["price", "deal"])
    panel, _ = read_panel(write(SHOPS), config, by_column=False)
    like, columns = TrainingFile(config, panel.findings, "D"), panel.tables[0].columns
    later, _ = read_panel(write(SHOPS), DataConfig(), by_column=False, columns=columns, like=like)
    for a, b in (panel.tables, later.tables):
        np.testing.assert_array_equal(a.values[:, 0], [3, 0, 0, 0, np.nan, np.nan])
        assert (a.values[[0, 5], 1:].tolist(), b.values[:, 0].tolist()) == ([[3, 1], [9, 0]], [5, 0, 6])


def test_series_of_a_log_go_side_by_side(write):
    config = DataConfig(id="shop", step="D", aggregate="sum", ignore=["price"])
    table, _ = read_table(write(SHOPS), config, regular=True)
    assert (table.columns, table.values.T.tolist()) == (["a", "b"], [[3, 0, 0, 0], [0, 5, 0, 6]])


def test_a_series_that_the_test_log_never_mentions_sold_nothing(write):
    train = write("date,item,units\n2024-01-01,a,1\n2024-01-01,a,1\n2024-01-02,b,2\n2024-01-02,b,2\n")
    test = write("date,item,units\n2024-01-03,b,7\n2024-01-04,b,8\n", "test.csv")
    split, _ = split_panel(DataConfig(train, test=test, step="D", aggregate="sum"), by_column=False)
    assert [table.values[:, 0].tolist() for table in split.test.tables] == [[0, 0], [7, 8]]


@pytest.mark.parametrize(
    ("frame", "step", "first", "last"),
    [
        (log("2024-01-01 15:00", "2024-01-20 11:00"), "D", "2024-01-02", "2024-01-19"),
        (
            pd.DataFrame({"date": pd.date_range("2024-01-02", "2024-03-02"), "y": 1}),
            "W",
            "2024-01-08",
            "2024-02-19",
        ),
    ],
)
def test_steps_that_the_log_covers_in_part_are_left_out(write, frame, step, first, last):
    panel, notes = read(write, frame, step)
    assert list(panel.tables[0].times[[0, -1]]) == [pd.Timestamp(first), pd.Timestamp(last)]
    assert sum("only a part" in note for note in notes) == 2


def test_a_log_without_the_key_is_told_of_it(write):
    frame = log(end="2024-02-01")
    assert any("data.aggregate" in note for note in read(write, frame, "D", None)[1])
    with pytest.raises(UserError, match=r"data\.aggregate"):
        read(write, frame.assign(time=frame.time.dt.date), None, None)
    with pytest.raises(UserError, match=r"data\.step"):
        read(write, frame, None)
