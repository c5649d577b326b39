import csv
import io
import json
import random

import numpy as np
import pandas as pd
import pytest

from vi2d.data import DataConfig, read_fleet, read_table
from vi2d.data.containers import Findings, TrainingFile
from vi2d.data.feed import decoding
from vi2d.data.feed.reader import Feed
from vi2d.data.timeline import ticks_of
from vi2d.errors import UserError

COLUMNS, NAN = ["flow", "heat", "load"], np.nan
HEADER = "time,flow,heat,load"
OLD_MODEL = TrainingFile(findings=Findings("time", readings=COLUMNS))


def row(minute, cells="1.5,20,300"):
    return f"2024-03-05 10:{minute:02}:00,{cells}"


class Fed:
    """All that a feed makes of some lines, given so many at a time."""

    def __init__(self, lines, like=OLD_MODEL, columns=COLUMNS, at_once=1000, snapshot=None, **keys):
        self.remarks = []
        self.feed = Feed(columns, DataConfig(**keys), like, self.remarks.append)
        if snapshot:
            self.feed.restore(json.loads(json.dumps(snapshot)))
        groups = (lines[start : start + at_once] for start in range(0, len(lines), at_once))
        batches = [batch for group in groups for batch in self.feed.read(group)]
        self.values = np.concatenate([batch.values for batch in batches])
        self.times = [time for batch in batches if batch.times is not None for time in batch.times]
        self.ticks = [tick for batch in batches if batch.times is not None for tick in ticks_of(batch.times)]
        self.lines = [line for batch in batches for line in batch.lines]
        self.entities = [name for batch in batches for name in batch.entities or []]


def fed(lines, *arguments, **keys):
    """Also checks that nothing depends on how the lines are grouped."""
    whole, single = (Fed(lines, *arguments, at_once=at_once, **keys) for at_once in (1000, 1))
    np.testing.assert_array_equal(whole.values, single.values)
    for name in ("lines", "entities"):
        assert getattr(whole, name) == getattr(single, name)
    assert (list(map(str, whole.times)), sorted(whole.remarks)) == (
        list(map(str, single.times)),
        sorted(single.remarks),
    )
    return whole


@pytest.fixture
def trained(write):
    def train(text, **keys):
        table, _ = read_table(write(text), DataConfig(**keys), regular=False)
        return TrainingFile(DataConfig(**keys), table.findings), table.columns

    return train


def _in_parts(*forms):
    return lambda times: {name: times.strftime(form) for name, form in forms}


STAMPS = [
    *(
        _in_parts((name, form))
        for name, form in [
            ("time", "%Y-%m-%d %H:%M:%S"),
            ("", "%Y-%m-%dT%H:%M:%SZ"),
            ("when", "%Y-%m-%d %H:%M+02:00"),
            ("Zeit", "%d.%m.%y %H:%M"),
            ("date", "%d/%m/%Y %H:%M"),
            ("date", "%m/%d/%Y %I:%M %p"),
            ("stamp", "%b %d, %Y %H:%M"),
            ("time", "%Y%m%d%H%M%S"),
            ("time", "%H:%M:%S"),
        ]
    ),
    _in_parts(("Date", "%d/%m/%Y"), ("Time", "%H:%M")),
    _in_parts(("year", "%Y"), ("month", "%m"), ("day", "%d"), ("hour", "%H")),
    lambda times: {"date": times.strftime("%Y%m%d"), "time": 100 * times.hour + times.minute},
    lambda times: {"ts": times.as_unit("s").asi8},
    lambda times: {"created": times.as_unit("ms").asi8},
    lambda times: {"t": np.arange(len(times))},
    lambda times: {},
]
NUMBERS = [
    "{:.3f}",
    "{:.1f}",
    "{:,.0f}",
    "{:,.2f}",
    "{:.2e}",
    "{:.1f}%",
    "${:,.2f}",
    "{:.1f} m",
    "{:.1f}K",
    "{:+g}",
]


def spelled_file(rng):
    """Delimited text in time order, in a spelling drawn at random, and the keys that it needs."""
    count, separator, is_comma = 30, rng.choice(",,;;\t| "), rng.random() < 0.4
    start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=rng.randrange(366))
    columns = dict(rng.choice(STAMPS)(pd.date_range(start, periods=count, freq=rng.choice(["h", "11h"]))))
    for name in rng.sample(["flow", "Heat (°C)", "load, total", "p_1"], rng.randint(1, 3)):
        form, scale = rng.choice(NUMBERS), rng.choice([3, 2000])
        cells = [form.format(scale * rng.uniform(-0.2, 1)) for _ in range(count)]
        cells = [cell.translate(str.maketrans(".,", ",.")) if is_comma else cell for cell in cells]
        for place in (
            rng.sample(range(count), rng.choice([0, 3]))
            if (word := rng.choice(["NA", "Bad", "" if separator != " " else "NA"]))
            else [9]
        ):
            cells[place] = word
        columns[name] = cells
    if rng.random() < 0.3:
        columns["note"] = [rng.choice(["fine", "see\nlog", 'a "b", c', "flow"]) for _ in range(count)]
    if rng.random() < 0.2:
        columns = dict(rng.sample(list(columns.items()), len(columns)))
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    if rng.random() < 0.85:
        text.write(rng.choice(["", "", "Pump report\n\n", "# flow, by hour\n", f"Serial{separator}1234\n"]))
        writer.writerow(columns)
        writer.writerows([["[m/s]"] * len(columns)] * (rng.random() < 0.2))
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue(), {"decimal": "comma" if is_comma else "point"} if rng.random() < 0.3 else {}


def check_as_in_a_file(seed, write):
    """Returns whether the file could be read."""
    rng = random.Random(seed)
    text, keys = spelled_file(rng)
    try:
        table, _ = read_table(write(text), DataConfig(**keys), regular=False)
    except UserError:
        return False
    if table.findings.id:
        return False
    like = TrainingFile(DataConfig(**keys), table.findings)
    found = Fed(text.split("\n"), like, table.columns, at_once=rng.choice([2, 7, 100]))
    np.testing.assert_array_equal(found.values, table.values, err_msg=text)
    assert found.ticks == ([] if table.times is None else list(ticks_of(table.times))), text
    return True


@pytest.mark.slow
def test_text_that_trains_gives_the_same_rows_as_a_feed(write):
    assert sum(check_as_in_a_file(seed, write) for seed in range(40)) > 30


def test_what_only_a_whole_column_shows_comes_from_training(trained):
    stamps = [f"{day}/01/2024;{clock}" for day in (19, 20) for clock in (0, 30, 100, 130, 2330)]
    rows = [f"{stamp};1,5;{n} m;{n}{'Km'[n % 2]}" for n, stamp in enumerate(stamps)]
    like, columns = trained("\n".join(["date;time;a;b;c", *rows]))
    found = fed(["02/06/2024;30;1.234;7 m;3m", "02/06/2024;100;1,234;7 mm;3"], like, columns)
    assert list(map(str, found.times)) == ["2024-06-02 00:30:00", "2024-06-02 01:00:00"]
    np.testing.assert_array_equal(found.values, [[1234, 7, 3e6], [1.234, NAN, 3]])


def test_a_feed_may_be_spelled_otherwise_than_training(trained):
    like, _ = trained("\n".join([HEADER, *(f"01/{day}/2024,1.5,2.5,3.5" for day in range(10, 20))]))
    found = fed(["LOAD;Flow;Heat;Time", "1,234;5;6;01.02.2024", "1,234;2,5;1.000;02.02.2024"], like)
    assert [time.month for time in found.times] == [2, 2]
    np.testing.assert_array_equal(found.values, [[5, 6, NAN], [2.5, 1000, 1.234]])
    assert "data.decimal" in found.remarks[0]


def test_one_garbled_cell_does_not_change_the_decimal_mark():
    found = fed([HEADER, row(0, '"1,5",2,3'), row(1, "1.234,2.000,3.125")])
    np.testing.assert_array_equal(found.values[1], [1.234, 2, 3.125])


def test_without_training_the_last_stamp_settles_the_day_and_nothing_else_does():
    lines = [HEADER, *(f"03/{day:02}/2024,1,2,3" for day in range(3, 15))]
    found = fed(lines)
    assert found.times == list(pd.date_range("2024-03-03", "2024-03-14"))
    assert "'03/04/2024' is read with the month first" in found.remarks[0]
    with pytest.raises(UserError, match=r"data\.day_first"):
        Fed([HEADER, *[lines[2]] * 10])


def test_a_sensor_that_writes_words_is_missing_and_seldom_remarked():
    stamps = pd.date_range("2024-01-01", periods=1200, freq="min")
    found = Fed([HEADER, *(f"{stamp},1.5,Bad,{place}" for place, stamp in enumerate(stamps))])
    np.testing.assert_array_equal(found.values, [[1.5, NAN, place] for place in range(1200)])
    assert [remark.split(":")[0][-5:] for remark in found.remarks] == ["row 2", " 1001"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("x1.5,20,300", [NAN, 20, 300]),
        ("1.5,2.0.1,30x", [1.5, NAN, NAN]),
        ("inf,1e999,on", [NAN, NAN, 1]),
        ("Bad,heat,٣", [NAN, NAN, NAN]),
        ("1.5,20", [1.5, 20, NAN]),
        ("1.5,20,300,,", [1.5, 20, 300]),
    ],
)
def test_a_bad_cell_spoils_only_itself(cells, expected):
    found = fed([HEADER, row(0), row(1, cells), row(2)])
    np.testing.assert_array_equal(found.values, [[1.5, 20, 300], expected, [1.5, 20, 300]])


@pytest.mark.parametrize(
    ("line", "remark"),
    [
        ("garbage", "no row of readings"),
        ("ERROR: no flow, heat or load, retrying, in time", "no row of readings"),
        ("time out on the flow and heat and load sensors", "no row of readings"),
        ("# 1,2,3,4", "no row of readings"),
        (row(4, "1,2,3,4"), "5 cells instead of 4"),
        (row(4, '1,"2,3'), "quote"),
        ("yesterday,1,2,3", "not a date"),
        (",1,2,3", "not a date"),
        ("0000-00-00 00:00:00,1,2,3", "not a date"),
        ('{"level": "info"}', "names none"),
    ],
)
@pytest.mark.parametrize("place", [1, 4])
def test_a_bad_line_is_remarked_and_spoils_only_itself(trained, line, remark, place):
    lines = [HEADER, *(row(minute, f"{minute},20,300") for minute in range(8))]
    found = fed([*lines[:place], line, *lines[place:]], *trained("\n".join(lines)))
    assert [time.minute for time in found.times] == list(found.values[:, 0]) == list(range(8))
    (said,) = found.remarks
    assert remark in said
    assert f"row {place + 1}:" in said


def test_counted_steps_may_stand_in_for_dates_but_not_among_them(trained):
    like = trained("\n".join([HEADER, *map(row, range(8))]))
    assert fed([HEADER, "5,1,2,3", "6,1,2,3"], *like).times == [5, 6]
    assert [time.minute for time in fed([HEADER, row(0), "5,1,2,3", row(1)], *like).times] == [0, 1]


@pytest.mark.parametrize(
    ("restart", "expected"),
    [
        ([HEADER, row(9)], [1.5, 20, 300]),
        (["time,heat,flow,load", row(9)], [20, 1.5, 300]),
        (
            ["\ufeffLogger 7", "", "Load;new;TIME;Flow;Heat", "t;-;-;l/s;K", "3;0;2024-03-05 10:09;1,5;2"],
            [1.5, 2, 3],
        ),
        (["time,load,flow", row(9, "3,1")], [1, NAN, 3]),
        (["time,load", row(9, "3")], [NAN, NAN, 3]),
        (["Zeit,load,heat,flow", "05.03.2024 10:09,3,2,1"], [1, 2, 3]),
        ([row(8, "1,2") + "time,load,heat,flow", row(9, "3,2,1")], [1, 2, 3]),
        ([row(8, "1,") + "load,time,heat,flow", "3,2024-03-05 10:09,2,1"], [1, 2, 3]),
        (["2024-03-0time,load,heat,flow", row(9, "3,2,1")], [1, 2, 3]),
    ],
)
def test_a_logger_that_restarts_is_followed(restart, expected):
    found = fed([HEADER, *map(row, range(5)), *restart])
    np.testing.assert_array_equal(found.values, [[1.5, 20, 300]] * 5 + [expected])
    assert found.times[-1] == pd.Timestamp("2024-03-05 10:09")


@pytest.mark.parametrize(
    ("restart", "message"),
    [
        (["Zeit,b,a,c", row(9)], "has to name the columns"),
        (["Zeit;b;a;c", row(9).replace(",", ";")], "has to name the columns"),
        (["time,b,a,c", row(9)], "has to name the columns"),
        (["heat,flow,load", "1,2,3"], "no time column"),
        (["a,b,c,time,heat,flow,load", *map(row, range(10, 20))], "do not fit the header"),
    ],
)
def test_a_header_that_makes_no_sense_stops_the_feed_after_the_rows_before_it(restart, message):
    batches = []
    with pytest.raises(UserError, match=message):
        batches.extend(Feed(COLUMNS, DataConfig(), OLD_MODEL, print).read([HEADER, row(0), row(1), *restart]))
    assert [line for batch in batches for line in batch.lines] == [2, 3]


def test_a_model_without_names_learns_them_from_the_first_header(trained):
    like, columns = trained("1.5,20\n2.5,30\n3.5,45\n")
    found = fed(["a,b", "1,2", "b,a", "2,1", "Bad,Bad"], like, columns)
    np.testing.assert_array_equal(found.values, [[1, 2], [1, 2], [NAN, NAN]])


def test_stamps_that_are_spelled_anew_are_followed_from_the_third():
    seconds = [1_709_632_800 + 60 * minute for minute in range(10)]
    found = fed([HEADER, *(f"{s * (1000 if place > 4 else 1)},1,2,3" for place, s in enumerate(seconds))])
    assert [time.timestamp() for time in found.times] == seconds[:5] + seconds[7:]


def test_json_lines():
    lines = [
        '{"message": "started"}',
        '{"flow": 9}',
        '{"load": 3, "time": "2024-03-05T10:00:00", "flow": 1.234, "more": {"a": [1]}}',
        '{"time": "2024-03-05T10:01:00", "Heat": "2,5", "flow": 1.234, "load": null}',
        '{"time": "2024-03-05T10:02:00", "heat": 2, "flow": 1.',
        '{"time": null, "heat": 2}',
        '{"time": "2024-03-05T10:04:00", "heat": NaN, "flow": true, "load": [1]}',
        '{"time": "2024-03-05T10:05:00", "message": "still here"}',
        "[1, 2, 3]",
        '{"time": "2024-03-05T10:07:00", "heat": "\\ud800", "flow": 1e3, "load": "7"}',
    ]
    found = fed(lines)
    assert [time.minute for time in found.times] == [0, 1, 4, 7]
    np.testing.assert_array_equal(
        found.values, [[1.234, NAN, 3], [1.234, 2.5, NAN], [1, NAN, NAN], [1e3, NAN, 7]]
    )


@pytest.mark.parametrize("form", ["header", "no header", "json"])
def test_machines_may_lag_one_another_even_when_the_clocks_go_back(write, form):
    keys = DataConfig(entity_column="host", timezone="Europe/Berlin")
    (table,) = read_fleet(
        write("flow,time,note,host\n1,2024-10-01 00:00,x,7\n2,2024-10-01 00:30,x,7\n"), keys
    )[0].values()
    rows = [("02:00", "7"), ("02:30", "7"), ("02:00", "7"), ("02:00", "007"), ("02:30", ""), ("02:30", "7")]
    objects = [{"flow": 1, "time": f"2024-10-27 {clock}", "note": "", "host": host} for clock, host in rows]
    lines = pd.DataFrame(objects).to_csv(index=False, header=form == "header").splitlines()
    found = fed(
        list(map(json.dumps, objects)) if form == "json" else lines,
        TrainingFile(keys, table.findings),
        ["flow"],
    )
    assert found.entities == ["7", "7", "7", "007", "7"]
    assert [f"{time.tz_convert('UTC'):%H:%M}" for time in found.times] == [
        "00:00",
        "00:30",
        "01:00",
        "00:00",
        "01:30",
    ]
    assert "no 'host'" in found.remarks[-1]


def test_a_restart_without_a_header_goes_on_as_before():
    before = Fed(["load;time;flow", "3,5;13/03/2024;1,5"], snapshot={"header": COLUMNS})
    found = fed(["3,125;01/12/2024;1.000"], snapshot=before.feed.snapshot())
    assert found.times == [pd.Timestamp("2024-12-01")]
    np.testing.assert_array_equal(found.values, [[1000, NAN, 3.125]])
    found = fed([row(0)], snapshot={"header": ["time", "load", "heat", "flow"]})
    np.testing.assert_array_equal(found.values, [[300, 20, 1.5]])


TEXT = 'Größe;Ж\r\n"a\r\nb";1\r\r\n\n2\r3\n4'


@pytest.mark.parametrize(
    ("saved", "given", "trained"),
    [
        *(
            (name, key, "cp1251")
            for name in ("utf-8-sig", "utf-16", "utf-32", "utf-16-be")
            for key in (name, None)
        ),
        ("utf-16-le", "UTF_16", None),
        ("utf-32-le", "utf-32-le", None),
        ("utf-8", None, "utf-16-le"),
        ("utf-8", None, "cp1251"),
        ("cp1251", None, "cp1251"),
        ("cp1252", None, None),
        ("gb18030", "gb18030", None),
    ],
)
@pytest.mark.parametrize("at_once", [1, 3, 1000])
def test_the_lines_are_the_same_however_the_bytes_are_cut(monkeypatch, saved, given, trained, at_once):
    monkeypatch.setattr(decoding, "BYTES_AT_ONCE", at_once)
    content = TEXT.encode(saved, "ignore")
    lines = [line for part in decoding.arriving_lines(io.BytesIO(content), given, trained) for line in part]
    assert lines == [content.decode(saved).split("\r")[0], '"a', 'b";1', "", "2", "3", "4"]


@pytest.mark.parametrize(
    ("key", "message"), [("utf-16-le", "is not utf-16-le text"), ("hex", "Unknown data")]
)
def test_a_wrong_encoding_is_refused(key, message):
    with pytest.raises(UserError, match=message):
        list(decoding.arriving_lines(io.BytesIO(b"1,2,3\n" * 100), key, None))
