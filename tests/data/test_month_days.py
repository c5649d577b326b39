"""Steps on set days of the month."""

import numpy as np
import pandas as pd
import pytest

from vi2d.data import DataConfig, Timeline, read_table
from vi2d.data.containers import TrainingFile

DAYS = pd.date_range("2021-01-01", "2027-12-31")
CALENDARS = {
    **{
        name: (pd.date_range("2021-01-01", periods=40, freq=name), period)
        for name, period in {
            "SMS": 24,
            "SMS-16": 24,
            "SME": 24,
            "WOM-2TUE": 12,
            "14D": 1,
        }.items()
    },
    "3WOM-3FRI": (pd.date_range("2021-03-01", periods=40, freq="3WOM-3FRI"), 4),
    "LWOM-FRI": (pd.date_range("2021-01-01", periods=40, freq=pd.offsets.LastWeekOfMonth(weekday=4)), 12),
    "M:1/11/21": (DAYS[DAYS.day.isin([1, 11, 21])], 36),
    "M:10/20/31": (DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end], 36),
    "M:5/20": (DAYS[DAYS.day.isin([5, 20])], 24),
}


@pytest.mark.parametrize("step", CALENDARS)
@pytest.mark.parametrize("gaps", [[], [3, 4, 17]])
def test_the_calendar_is_found_and_followed(step, gaps):
    stamps, period = CALENDARS[step]
    grid, slots, moved = Timeline.of(pd.DatetimeIndex(list(stamps[:33].delete(gaps)))).regular()
    assert (grid.step, grid.period, moved.any()) == (step, period, False)
    assert slots.tolist() == np.delete(np.arange(33), gaps).tolist()
    assert list(grid.extended(7).stamps) == list(stamps[:40])
    assert (grid.steps_to(stamps[[33, 39]]).tolist(), grid.last_stamp()[0]) == ([1, 7], stamps[32])


def test_two_later_rows_keep_the_calendar_of_training(write):
    path, like = write("date,a\n2024-01-01,1\n2024-01-15,2\n"), TrainingFile(step="SMS")
    table, _ = read_table(path, DataConfig(), regular=True, columns=["a"], like=like)
    assert table.timeline.future(1)[0] == pd.Timestamp("2024-02-01")
