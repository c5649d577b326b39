import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vi2d.data import DataConfig, Table, Timeline, read_table
from vi2d.data.steps import same_step
from vi2d.errors import UserError

HOURS = pd.date_range("2024-01-12 09:00", periods=40, freq="h")


@pytest.fixture
def read(write):
    """Reads a file with these stamps whose values count its rows."""

    def read_stamps(stamps, *, name="time", regular=True, **keys):
        text = pd.DataFrame({name: stamps, "value": range(len(stamps))}).to_csv(index=False)
        return read_table(write(text), DataConfig(**keys), regular=regular)

    return read_stamps


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d/%m/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M",
        "%d.%m.%Y, %H:%M",
        "%d %b %Y %H:%M",
        "%A, %B %d, %Y %I:%M %p",
        "%d-%b-%y %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%Y%m%d%H",
    ],
)
def test_dates_read_the_same_in_any_spelling(read, form):
    assert list(read(HOURS.strftime(form))[0].times) == list(HOURS)


@pytest.mark.parametrize(
    ("name", "stamps", "expected"),
    [
        ("timestamp", HOURS.as_unit("s").asi8, HOURS.tz_localize("UTC")),
        ("time", HOURS.as_unit("ms").asi8, HOURS.tz_localize("UTC")),
        ("date", (HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), HOURS),
        ("year", [1999, 2000], pd.to_datetime(["1999", "2000"])),
        ("month", [202312, 202401], pd.to_datetime(["2023-12", "2024-01"])),
        ("when", ["Dec-23", "Jan-24"], pd.to_datetime(["2023-12", "2024-01"])),
        ("when", ["2023Q4", "2024Q1"], pd.to_datetime(["2023-10", "2024-01"])),
        ("when", ["2024-W01", "2024-W02"], pd.to_datetime(["2024-01-01", "2024-01-08"])),
        ("time", ["23:59:59", "00:00:00", "00:00:01"], [86399, 86400, 86401]),
        ("step", [10, 15, 20], [10, 15, 20]),
        ("Time (s)", [0.1, 0.2, 0.3], [0.1, 0.2, 0.3]),
    ],
)
def test_numbers_and_periods_become_stamps(read, name, stamps, expected):
    table, _ = read(stamps, name=name)
    assert list(table.times) == list(expected)
    assert table.columns == ["value"]


@pytest.mark.parametrize(
    "parts",
    [
        {"Date": HOURS.date, "Time": HOURS.time},
        {"date": HOURS.date, "hour": HOURS.hour},
        {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
    ],
)
def test_a_stamp_may_be_spread_over_columns(write, parts):
    path = write(pd.DataFrame(parts | {"value": range(40)}).to_csv(index=False))
    table, _ = read_table(path, DataConfig(), regular=True)
    assert (list(table.times), table.columns) == (list(HOURS), ["value"])


def test_day_or_month_first_is_asked_when_both_make_an_even_series(read):
    stamps = ["01/02/2024", "01/03/2024", "01/04/2024"]
    with pytest.raises(UserError, match=r"row 2.*'01/02/2024'.*data.day_first"):
        read(stamps)
    assert read(stamps, day_first=True)[0].step == "MS"
    assert read(stamps, day_first=False)[0].step == "D"
    assert read(pd.date_range("2022-01", periods=24, freq="MS").strftime("%d/%m/%Y"))[0].step == "MS"


@pytest.mark.parametrize(
    ("stamps", "keys", "message"),
    [
        (["24/01/13", "24/01/14", "24/01/15"], {}, "year first"),
        (["2024-01-01", "2024-02-30", "2024-03-01"], {}, "row 3.*not a date"),
        (["2024-01-01", "", "2024-01-03"], {}, "row 3.*not a date"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], {}, "row 3.*UTC offset"),
        ([*HOURS, pd.Timestamp("2204-01-01")], {}, "widest gap runs from 2024-01-14"),
        (HOURS.repeat(2), {}, "80 rows for 40 stamps"),
        ([0.3, 0.1, 0.9, 0.2, 0.8, 0.4], {}, "goes up and down"),
        (HOURS, {"step": "often"}, "data.step=often"),
        (HOURS, {"timezone": "Mars"}, "Unknown data.timezone"),
        ([1, 2, 3], {"timezone": "UTC"}, "no effect"),
    ],
)
def test_doubtful_stamps_are_refused(read, stamps, keys, message):
    with pytest.raises(UserError, match=message):
        read(stamps, **keys)


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_daylight_saving_makes_neither_gaps_nor_repeats(read, start):
    hours = pd.date_range(start, periods=60, freq="h", tz="Europe/Berlin")
    for stamps, keys in [
        (hours, {}),
        (hours.strftime("%Y-%m-%d %H:%M %Z"), {}),
        (hours.tz_localize(None), {"timezone": "Europe/Berlin"}),
    ]:
        table, _ = read(stamps, **keys)
        assert list(table.times) == list(hours)
        assert_array_equal(table.values[:, 0], range(60))
    days = pd.date_range(start, periods=9, tz="Europe/Berlin")
    for stamps in (days, days.tz_convert("UTC")):
        table, _ = read(stamps)
        assert table.step == "D"
        assert_array_equal(table.values[:, 0], range(9))


def test_gaps_become_empty_rows_and_a_repeated_stamp_keeps_its_first_row(read):
    stamps = HOURS[[0, 1, 2, 1, 5, 6, 7]]
    table, notes = read(stamps)
    assert_array_equal(table.values[:, 0], [0, 1, 2, np.nan, np.nan, 4, 5, 6])
    assert {
        "Gaps: 1",
        "Rows missing in gaps: 2",
        "Repeated stamps, for which only the first row is used: 1",
    } < set(notes)
    table, notes = read(stamps, regular=False)
    assert_array_equal(table.values[:, 0], [0, 1, 3, 2, 4, 5, 6])
    assert "1 repeated stamp; every row is kept" in notes


def test_a_reading_between_steps_never_shows_before_it_was_made(read):
    table, _ = read([*HOURS[:5], HOURS[5] + pd.Timedelta("25min"), *HOURS[7:12]])
    assert_array_equal(table.values[4:8, 0], [4, np.nan, 5, 6])


@pytest.mark.parametrize(("step", "jitter"), [("min", 3), ("D", 1800)])
def test_a_jittery_clock_loses_no_row(read, step, jitter):
    noise = pd.to_timedelta(np.random.default_rng(0).integers(-jitter, jitter, 300), unit="s")
    table, _ = read(pd.date_range("2024-01-01 08:00", periods=300, freq=step) + noise)
    assert table.step == step
    assert_array_equal(table.values[:, 0], range(300))


def test_rounded_counted_steps_lose_no_row(read):
    assert_array_equal(read((np.arange(1000) / 128).round(3))[0].values[:, 0], range(1000))


@pytest.mark.parametrize(
    ("frequency", "period"),
    [
        ("100ms", 10),
        ("s", 60),
        ("15min", 96),
        ("h", 24),
        ("7h", 1),
        ("D", 7),
        ("B", 5),
        ("W-WED", 52),
        ("28D", 1),
        ("MS", 12),
        ("ME", 12),
        ("BME", 12),
        ("BMS", 12),
        ("QE", 4),
        ("YS", 1),
        (pd.DateOffset(months=1), 12),
    ],
)
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_future_stamps_continue_as_pandas_would(tmp_path, frequency, period, zone):
    stamps = pd.date_range("2023-10-15", periods=40, freq=frequency, tz=zone)
    pd.DataFrame({"value": range(14)}, stamps[:14]).to_parquet(tmp_path / "a.parquet")
    table, _ = read_table(tmp_path / "a.parquet", DataConfig(), regular=True)
    assert list(table.times) == list(stamps[:14])
    assert list(table.timeline.future(26)) == list(stamps[14:])
    assert table.timeline.period == period


def test_without_dates_the_future_is_counted():
    values = np.zeros((3, 1))
    assert list(Table(values, ["a"]).timeline.future(2)) == [3, 4]
    assert list(Timeline.of(pd.Index([0.0, 0.1, 0.2])).future(2)) == [0.3, 0.4]
    assert Table(values, ["a"]).timeline.period == 1


def test_steps_are_compared_by_their_length():
    assert same_step("ME", "MS")
    assert same_step("60min", "h")
    assert not same_step("h", "D")
    assert not same_step(1, 5)
