"""Times in parts, as numbers and in other spellings give the stamps that a person reads."""

import numpy as np
import pandas as pd
import pytest

from vi2d.data import DataConfig, read_panel, read_table
from vi2d.data.containers import TrainingFile
from vi2d.errors import UserError

QUARTERS = pd.date_range("2015-01-01", periods=18, freq="QS")
MONTHS = pd.date_range("2018-01-01", periods=30, freq="MS")
WEEKS = pd.date_range("2020-06-01", periods=90, freq="7D")
DAYS = pd.date_range("2023-12-13", periods=40)
HOURS = pd.date_range("2023-03-13", periods=60, freq="h")
MINUTES = pd.date_range("2023-03-13", periods=200, freq="15min")
SIXTIES = pd.date_range("1966-01-01", periods=72, freq="MS")
GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]

FORMS = [
    *(
        (QUARTERS, {"when": form})
        for form in ["%Y-Q{q}", "Q{q}/%Y", "Q{q} %y", "{q}Q%y", "%Y T{q}", "Quarter {q}, %Y"]
    ),
    *(
        (QUARTERS, {"when": form})
        for form in ["%Y {roman}", "{roman}/%Y", "%Y {span}", "{span} %Y", "%Y:{q}"]
    ),
    (QUARTERS, {"quarter": "%Y{q}"}),
    (QUARTERS, {"Quartal": "{q}.%Y"}),
    *((MONTHS, {name: "%m.%Y"}) for name in ["Month", "Monat", "Datum"]),
    *((WEEKS, {"Week": form}) for form in ["%V.%G", "%G.%V"]),
    (QUARTERS, {"period": "%Y-{q}"}),
    (QUARTERS, {"Year": "%Y", "Quarter": "{q}"}),
    (QUARTERS, {"Qtr": "Q{q}", "FY": "%Y"}),
    (QUARTERS, {"quarter": "%Y.{q}"}),
    (QUARTERS[::2], {"Year": "%Y", "Half": "H{half}"}),
    (QUARTERS[::4], {"Year": "FY%Y"}),
    (QUARTERS[::4], {"Year": "%Y/{next}"}),
    (MONTHS, {"Year": "%Y", "Period": "%m"}),
    (MONTHS, {"month": "%Y.%m"}),
    (DAYS, {"date": "%y%m%d"}),
    (DAYS, {"Month": "%Y-%m", "Day": "%d"}),
    (DAYS, {"Year": "%G", "Week": "%V", "Day": "%u"}),
    (HOURS, {"Date": "%F", "HOUR_OF_READING": "HE%H"}),
    (QUARTERS[::2], {"when": "%Y-H{half}"}),
    (QUARTERS[::4], {"Jahr": "%Y"}),
    *(
        (MONTHS, {"when": form})
        for form in ["%YM%m", "%Y:%m", "%m-%Y", "%b '%y", "%Y %b", "{de} %Y", "{de}-%y", "%Y%m"]
    ),
    (MONTHS, {"Year": "%Y", "Month": "%B"}),
    (MONTHS, {"year": "%Y", "period": "M%m"}),
    (MONTHS, {"Jahr": "%Y", "Monat": "{de}"}),
    (MONTHS, {"yr": "%y", "mo": "%m"}),
    (MONTHS, {"exported": "21/03/24 23:00:00", "TIME_PERIOD": "%Y-%m"}),
    (MONTHS, {"date": "2024-03-21", "year": "%Y", "month": "%m"}),
    *((SIXTIES, {"when": form}) for form in ["%b-%y", "01.%m.%y", "01-%b-%y"]),
    *((WEEKS, {"when": form}) for form in ["%GW%V", "KW %V/%G", "Week %V %G", "%G-%V", "%G%V", "%G-W%V-1"]),
    (WEEKS[35:45], {"week": "%G%V"}),
    (WEEKS, {"YEAR": "%G", "WEEK": "%V"}),
    (WEEKS, {"year": "%G", "week": "W%V"}),
    (DAYS, {"MESS_DATUM": "%Y%m%d"}),
    (DAYS, {"x": "%Y%m%d"}),
    (DAYS, {"YEAR": "%Y", "DOY": "%j"}),
    (DAYS, {"YEAR": "%Y", "MO": "%m", "DY": "%d"}),
    (DAYS, {"when": "%d. {de} %Y"}),
    *(
        (HOURS, {"when": form})
        for form in [
            "%Y-%m-%d %H",
            "%d/%m/%Y %I %p",
            "%d.%m.%Y %H.%M",
            "%d.%m.%Y %H:%M Uhr",
            "%d/%m/%Y %Hh%M",
            "%Y%m%d %H%M",
            "%d/%b/%Y:%H:%M:%S",
            "%a %b %d %H:%M:%S %Y",
            "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
        ]
    ),
    *(
        (HOURS, {"Date": "%F", "Time": form})
        for form in ["%H%M", "%H%M%S", "%H.%M.%S", "%I%p", "%H:00-%H:59", "%H"]
    ),
    (HOURS, {"Date": "%Y%m%d", "Time": "%H:%M"}),
    (HOURS, {"year": "%Y", "month": "%m", "day": "%d", "time": "%H:%M"}),
    (MINUTES, {"Date": "%F", "Hour": "%H", "Minute": "%M"}),
    (MINUTES, {"Date": "%F", "Time": "%H.%M"}),
    (MINUTES, {"Date": "%F", "Interval": "{slot}"}),
    (MINUTES, {"YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"}),
]


def spelled(stamps, forms):
    def cell(stamp, form):
        slot, month = 4 * stamp.hour + stamp.minute // 15 + 1, stamp.month - 1
        return stamp.strftime(form).format(
            q=stamp.quarter, half=month // 6 + 1, de=GERMAN[month], slot=slot, next=stamp.year % 100 + 1,
            roman=("I", "II", "III", "IV")[month // 3], span=f"{stamp:%b}-{stamp + pd.Timedelta(days=70):%b}",
        )  # fmt: skip

    cells = {name: [cell(stamp, form) for stamp in stamps] for name, form in forms.items()}
    return pd.DataFrame(cells).assign(sales=np.arange(len(stamps)) % 7 + 0.5)


def read(write, frame, **keys):
    return read_panel(write(frame.to_csv(index=False)), DataConfig(**keys), by_column=False)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("stamps", "forms"), FORMS, ids=[str(forms) for _, forms in FORMS])
def test_a_time_reads_the_same_in_any_form_for_one_series_or_two(write, stamps, forms):
    one = spelled(stamps, forms)
    for frame, count in ((one[::-1], 1), (pd.concat([one.assign(who="a"), one.assign(who="b")]), 2)):
        tables = read(write, frame).tables
        assert (len(tables), tables[0].columns) == (count, ["sales"])
        assert list(tables[-1].times) == list(stamps)
        assert tables[-1].values[:, 0].tolist() == one.sales.tolist()


@pytest.mark.parametrize(("name", "unit"), [("created_at", "s"), ("open_time", "ms"), ("x", "ns")])
def test_unix_times_under_any_name(write, name, unit):
    frame = pd.DataFrame({name: DAYS.as_unit(unit).asi8, "sales": 1.5})
    assert list(read(write, frame[::-1]).tables[0].times) == list(DAYS.tz_localize("UTC"))


def test_readings_that_resemble_times_stay_readings(write):
    rng = np.random.default_rng(0)
    large = {
        "people": 10**9 + rng.integers(10**5, 10**7, 40).cumsum(),
        "wait_time": rng.integers(10**9, 2 * 10**9, 40),
    }
    assert read(write, pd.DataFrame(large)).tables[0].columns == list(large)
    small = {"min": rng.integers(0, 50, 80), "time": rng.integers(0, 24, 80), "mm": rng.integers(1, 9, 80)}
    frame = pd.DataFrame({"date": DAYS.repeat(2), "town": ["a", "b"] * 40} | small)
    assert read(write, frame).tables[0].columns == list(small)


def test_hours_worked_are_no_part_of_the_time_where_an_id_tells_the_rows_apart(write):
    frame = pd.DataFrame({"date": DAYS.repeat(2), "who": [4, 9] * 40, "hours_worked": [6, 8, 8, 6] * 20})
    panel = read(write, frame)
    assert (panel.ids, panel.tables[0].columns) == (["4", "9"], ["hours_worked"])


@pytest.mark.parametrize(
    "forms", [{"Date": "%F", "Time": "%I:%M", "half": "%p"}, {"Date": "%F", "Hour": "around %H"}]
)
def test_a_part_of_the_time_that_cannot_be_read_is_no_id(write, forms):
    with pytest.raises(UserError, match="into one time column"):
        read(write, spelled(HOURS, forms))


@pytest.mark.parametrize(
    ("stamps", "part"),
    [(MONTHS, {"Month": "%b"}), (pd.date_range("2001", "2020", freq="QS"), {"Qtr": "Q{q}"})],
)
def test_a_year_may_stand_in_its_first_row_alone(write, stamps, part):
    frame = spelled(stamps, {"Year": "%Y"} | part)
    frame.loc[frame.Year.duplicated(), "Year"] = ""
    assert list(read(write, frame).tables[0].times) == list(stamps)


@pytest.mark.parametrize(
    ("name", "form"), [("weekly_rate", "1.201{}"), ("months_open", "{}.2000"), ("time_lag", "{}.2019")]
)
def test_fractions_that_resemble_a_period_and_its_year_stay_readings(write, name, form):
    rows = "".join(f"{form.format(number)},{number % 4}\n" for number in range(1, 10))
    panel, _ = read_panel(write(f"{name},sales\n{rows}"), DataConfig(), by_column=False)
    assert panel.tables[0].columns == [name, "sales"]


@pytest.mark.parametrize("form", ["I{}", "I-{}"])
def test_numbered_invoices_are_no_first_quarters(write, form):
    frame = pd.DataFrame({"invoice": map(form.format, range(2001, 2020)), "sales": np.arange(19) % 4})
    assert not isinstance(read(write, frame).tables[0].times, pd.DatetimeIndex)


def test_weeks_that_start_on_sunday_have_their_own_53rd(write):
    weeks = pd.DataFrame({"year": [2014] * 3 + [2015] * 3, "week": [51, 52, 53, 1, 2, 3], "cases": 1.5})
    assert list(read(write, weeks).tables[0].times) == list(pd.date_range("2014-12-14", periods=6, freq="7D"))


def test_days_without_a_year_are_not_read_as_years(write):
    with pytest.raises(UserError, match="without its year"):
        read(write, spelled(pd.date_range("2024-01-20", periods=20), {"when": "%b %d"}))


def test_the_key_names_the_parts_and_one_later_row_keeps_them(write):
    frame = spelled(MINUTES, {"on": "%F", "hour": "%H", "min": "%M"})
    panel = read(write, frame, time=["on", "hour"], step="h", aggregate="mean", ignore=["min"])
    assert list(panel.tables[0].times) == list(HOURS[:50])
    like, path = TrainingFile(findings=read(write, frame).findings), write(frame[7:8].to_csv(index=False))
    assert (
        read_table(path, DataConfig(), regular=True, columns=["sales"], like=like)[0].times[0] == MINUTES[7]
    )


@pytest.mark.parametrize("share", [0.4, 0.25, 0.1])
@pytest.mark.parametrize("step", ["D", "h", "7D", "MS"])
def test_rows_that_skip_most_steps_are_neither_moved_nor_dropped(write, step, share):
    stamps = pd.date_range("2001-01-01", periods=400, freq=step)[np.random.default_rng(1).random(400) < share]
    (table,) = read(write, pd.DataFrame({"date": stamps, "sales": 1.5})).tables
    assert (table.step, list(table.times[~np.isnan(table.values[:, 0])])) == (step, list(stamps))
