"""A file and a DataFrame of the same rows become the same table."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.base import ForecastingHorizon

import vi2d
from tests.estimators.samples import quick
from vi2d.data import DataConfig, read_panel
from vi2d.data.frames.inputs import Exogenous
from vi2d.estimators.history import History

MONTHS = pd.date_range("2020-01-01", periods=40, freq="MS")
HOURS = pd.date_range("2024-03-30", periods=40, freq="h", tz="Europe/Berlin")
# 36 stamps to learn from, and the 4 that follow.
CALENDARS = {
    "the 15th": MONTHS + pd.Timedelta(days=14),
    "the 30th, ending in February": pd.DatetimeIndex(
        [pd.Timestamp("2020-03-30") + pd.DateOffset(months=n) for n in range(40)]
    ),
    "month ends": MONTHS + pd.offsets.MonthEnd(),
    "mid-quarter": pd.date_range("2010-02-01", periods=40, freq="3MS") + pd.Timedelta(days=14),
    "workdays": pd.bdate_range("2024-01-01", periods=40),
    "over a clock change": HOURS,
    "every fifth": pd.Index(np.arange(0, 200, 5)),
}


def rows_at(stamps):
    index = pd.Index(list(stamps), name="time")
    return pd.DataFrame({"units": 100.0 + np.arange(len(index)) % 4}, index)


@pytest.mark.slow
@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("gaps", [[], [5, 6, 20]], ids=["whole", "with gaps"])
def test_both_doors_build_the_same_table_and_go_on_along_the_calendar(calendar, gaps, tmp_path):
    stamps = CALENDARS[calendar]
    rows = rows_at(stamps[:36].delete(gaps))
    rows.to_parquet(tmp_path / "rows.parquet")
    (from_file,) = read_panel(tmp_path / "rows.parquet", DataConfig(), by_column=False)[0].tables
    (from_frame,) = History.of(Exogenous().beside(rows, None), Counter()).panel.tables
    np.testing.assert_array_equal(from_file.values, from_frame.values)
    assert np.flatnonzero(np.isnan(from_frame.values)).tolist() == gaps
    assert from_file.step == from_frame.step
    assert list(from_file.timeline.extended(4).stamps) == list(stamps)
    assert list(quick(vi2d.Forecaster).fit(rows, fh=[1, 2, 3, 4]).predict().index) == list(stamps[36:])


def test_stamps_that_pandas_has_no_frequency_for_are_asked_for_updated_and_saved(tmp_path):
    stamps = CALENDARS["the 15th"]
    model = quick(vi2d.Forecaster, horizon=3).fit(rows_at(stamps[:35])).update(rows_at(stamps[35:36]))
    wanted = ForecastingHorizon(stamps[[36, 38]], is_relative=False)
    assert list(vi2d.load(model.save(tmp_path / "saved")).predict(wanted).index) == list(stamps[[36, 38]])


@pytest.mark.parametrize("frequency", ["SMS", "bh", pd.offsets.CustomBusinessDay(holidays=["2024-02-21"])])
def test_the_frequency_of_an_index_is_followed(frequency):
    stamps = pd.date_range("2024-01-01", periods=40, freq=frequency)
    model = quick(vi2d.Forecaster).fit(rows_at(stamps[:36]).set_axis(stamps[:36]), fh=[1, 2, 3, 4])
    assert list(model.predict().index) == list(stamps[36:])


def test_rows_that_are_moved_or_dropped_are_told_of():
    late = HOURS[:36].insert(9, HOURS[9]).delete(21).insert(21, HOURS[20] + pd.Timedelta("2min"))
    with pytest.warns(UserWarning, match="the first row is used: 1.*onto the regular grid: 1"):
        model = quick(vi2d.Forecaster).fit(rows_at(late), fh=1)
    assert list(model.predict().index) == [HOURS[36]]
