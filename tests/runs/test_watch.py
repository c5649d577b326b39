import io
import json
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest

import vi2d
from tests.estimators.samples import readings, run_on
from tests.test_stored_formats import FIXTURES
from vi2d.cli import main
from vi2d.data import DataConfig
from vi2d.data.feed import decoding
from vi2d.tasks.anomaly.live.journal import Journal
from vi2d.tasks.anomaly.live.watch import Watch

ALL = readings(1100).round(3)
LATER = ALL[800:].copy()
LATER.iloc[50:60, 2] += 5
LATER.iloc[200:210, 0] -= 5
HEADER, *LINES = LATER.to_csv().splitlines(keepends=True)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    keys = {"task.window": 20, "data.test_fraction": 0.2}
    return run_on(ALL[:800], tmp_path_factory.mktemp("watch"), "anomaly", **keys)


@pytest.fixture
def watched(model, watching):
    return partial(watching, folder=model)


def about(messages):
    return [
        message
        | {key: pytest.approx(message[key], rel=1e-4) for key in {"score", "threshold"} & set(message)}
        for message in messages
    ]


def test_it_writes_what_a_stream_in_python_finds(model, watched):
    stream = vi2d.load(model).stream()
    expected, (rows, remarks) = stream.push(LATER), watched([HEADER, *LINES], "--rows")
    assert not remarks
    assert [row["time"] for row in rows] == list(map(str, LATER.index))
    np.testing.assert_allclose(
        pd.DataFrame(rows)[["score", "threshold", "is_anomaly"]], expected.iloc[:, :3], rtol=1e-4
    )
    messages, events = watched([HEADER, *LINES])[0], stream.events
    assert [(one["event"], one["time"]) for one in messages] == [
        (kind, str(event[kind])) for _, event in events.iterrows() for kind in ("start", "end")
    ]
    assert {one["time"]: one["channels"][0] for one in messages}[str(LATER.index[50])] == "load"


@pytest.mark.slow
@pytest.mark.parametrize(
    "spell",
    [
        lambda rows: rows.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
        lambda rows: rows.to_csv(date_format="%m/%d/%Y %I:%M %p", lineterminator="\r\n").encode("utf-8-sig"),
        lambda rows: rows.to_csv(sep="\t", date_format="%d/%m/%Y %H:%M").encode("utf-16"),
        lambda rows: (
            rows.iloc[:, ::-1].rename(columns=str.upper).assign(note="grün, ok").to_csv().encode("cp1252")
        ),
        lambda rows: rows.set_axis(rows.index.as_unit("s").astype("int64")).to_csv(quoting=1),
        lambda rows: rows.to_csv(header=False).rstrip(),
        lambda rows: rows.to_csv(sep=" ", index=False),
        lambda rows: "Pump report\rsep=,\r" + rows.to_csv(lineterminator="\r"),
    ],
    ids=["german", "american", "utf-16", "other columns", "unix", "no header", "no stamps", "title"],
)
@pytest.mark.parametrize("at_once", [37, 10**6])
def test_any_usual_spelling_reads_alike_however_it_arrives(watched, monkeypatch, spell, at_once):
    expected = watched([HEADER, *LINES[:60]], "--rows")[0]
    monkeypatch.setattr(decoding, "BYTES_AT_ONCE", at_once)
    rows = watched(spell(LATER[:60]), "--rows")[0]
    assert [row["score"] for row in rows] == pytest.approx([row["score"] for row in expected], rel=1e-4)
    assert rows[-1]["time"] == 59 or rows[-1]["time"].startswith(expected[-1]["time"])


@pytest.mark.parametrize(
    ("line", "remark"),
    [
        ("yesterday,1,2,3\n", "is not a date"),
        (LINES[29], "repeats the last stamp"),
        (LINES[5], "is late"),
    ],
)
def test_a_bad_row_is_reported_and_changes_nothing(watched, line, remark):
    rows, remarks = watched([HEADER, *LINES[:30], line, *LINES[30:70]], "--rows")
    assert rows == about(watched([HEADER, *LINES[:70]], "--rows")[0])
    assert remark in remarks
    assert "row 32" in remarks
    assert len(remarks.splitlines()) == 1


def test_a_bad_first_row_a_gap_and_a_stamp_from_the_future_do_not_end_the_watch(watched):
    future = LINES[20].replace("2024", "2204")
    rows, remarks = watched(
        [HEADER, "soon,1,x,3\n", *LINES[:5], *LINES[15:20], future, *LINES[21:40]], "--rows"
    )
    assert "a gap of about 10 rows" in remarks
    assert [row["time"] for row in rows[-17:]] == list(map(str, LATER.index[23:40]))


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("again_from", [0, 55])
def test_a_restart_inside_an_event_neither_loses_nor_repeats_it(watched, tmp_path, stamped, again_from):
    header, *lines = LATER.to_csv(index=stamped).splitlines(keepends=True)
    parts = lines[:55], lines[again_from:], lines
    found = [one for part in parts for one in watched([header, *part], "--state", tmp_path / "state")[0]]
    assert found == about(watched([header, *lines])[0])


@pytest.mark.slow
@pytest.mark.parametrize("wait", [0, 0.2])
def test_it_carries_on_after_sigkill(model, watched, tmp_path, wait):
    command = [sys.executable, "-m", "vi2d", "watch", model, "--state", tmp_path / "state"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.stdin.write("".join([HEADER, *LINES[:55]]))
        process.stdin.flush()
        output = process.stdout.readline()  # comes while the input is still open
        assert "Another watch" in watched(HEADER, "--state", tmp_path / "state", status=2)[1]
        process.stdin.write("".join(LINES[55:205]))
        process.stdin.flush()
        time.sleep(wait)
        process.kill()
        before = [json.loads(line) for line in (output + process.stdout.read()).splitlines()]
    after = watched([HEADER, *LINES], "--state", tmp_path / "state")[0]
    assert before + after == about(watched([HEADER, *LINES])[0])


def test_a_stream_in_python_and_a_watch_go_on_from_each_other(model, watched, tmp_path):
    expected, state = watched([HEADER, *LINES], "--rows")[0], tmp_path / "state"
    watched([HEADER, *LINES[:55]], "--state", state)
    (stream := vi2d.load_stream(model, state)).push(LATER[55:205])
    stream.save(state)
    rows, remarks = watched([HEADER, *LINES], "--rows", "--state", state)
    assert rows == about(expected[205:])
    assert "Skipped 205 rows" in remarks


def test_json_lines_read_as_delimited_text_does(watched):
    text = LATER.reset_index().to_json(orient="records", lines=True, date_format="iso")
    assert watched(text)[0] == about(watched([HEADER, *LINES])[0])


def test_a_silent_sensor_and_a_gap_get_lines_of_their_own_and_are_no_anomalies(watched):
    rows = ALL[800:900].copy()
    rows.iloc[10:30, 1] = np.nan
    messages = watched(rows.drop(rows.index[60:80]).to_csv())[0]
    assert [(one["event"], one["time"], one["channels"]) for one in messages] == [
        ("no_data", str(rows.index[10]), ["heat"]),
        ("data_resumed", str(rows.index[30]), ["heat"]),
        ("no_data", str(rows.index[59]), list(rows)),
        ("data_resumed", str(rows.index[80]), list(rows)),
    ]


def test_a_feed_that_sends_nothing_is_reported_once_by_the_wall_clock(model):
    watch = Watch(vi2d.load(model).model_, DataConfig(), False, print)
    watch.take([line.rstrip() for line in (HEADER, *LINES[:5])])
    lines = [[json.loads(line)["event"] for line in watch.waited(3600 * hours)] for hours in (2, 7, 8)]
    assert lines == [[], ["no_data"], []]
    assert "data_resumed" in watch.take([LINES[5].rstrip()])[0]


@pytest.mark.slow
def test_the_reader_says_how_long_it_has_waited():
    (source, sink), waits = os.pipe(), []

    def waiting(seconds):
        waits.append(seconds)
        os.write(sink, b"a,b\n")
        os.close(sink)

    with open(source, "rb") as pipe:  # noqa: PTH123
        assert list(decoding.arriving_lines(pipe, None, None, waiting)) == [["a,b"]]
    assert len(waits) == 1
    assert waits[0] > 0.5


def test_lines_that_could_not_be_written_go_out_after_the_restart(tmp_path):
    class Breaking(io.StringIO):
        def write(self, text):
            if self.tell():
                raise BrokenPipeError
            return super().write(text)

    first, second = Breaking(), io.StringIO()
    with pytest.raises(BrokenPipeError):
        Journal(tmp_path / "state", "model", first).commit(lambda: {"at": 3}, ["a", "b", "c"])
    for _ in range(2):
        with Journal(tmp_path / "state", "model", second).held() as saved:
            assert saved.state == {"at": 3}
    assert (first.getvalue(), second.getvalue()) == ("a\n", "b\nc\n")


def test_what_cannot_be_watched_is_refused_and_no_file_is_lost(watched, tmp_path):
    assert "'load'" in watched("time,flow,heat\n", status=2)[1]
    for text in ("1,2\n", "time,a,b,c\n" + LINES[0]):
        assert "name the columns" in watched(text, status=2)[1]
    for name, message in {"saved_detector": "Train it anew", "saved_series": "Only a detector"}.items():
        assert message in watched(HEADER, status=2, folder=FIXTURES / "format_1/models" / name)[1]
    other = json.dumps({"format": 1, "model": "other", "watch": {}, "lines": []})
    for content, message in {HEADER: "not the state file of a watch", other: "another model"}.items():
        (tmp_path / "state").write_text(content)
        assert message in watched(HEADER, "--state", tmp_path / "state", status=2)[1]
        assert (tmp_path / "state").read_text() == content


def test_predict_writes_the_events_that_python_gives(model, tmp_path, capsys):
    LATER.to_csv(file := tmp_path / "later.csv")
    assert main(["predict", str(model), str(file), "--events", "-o", str(tmp_path / "events.csv")]) == 0
    found = pd.read_csv(tmp_path / "events.csv", parse_dates=["start", "end", "peak"])
    pd.testing.assert_frame_equal(found, vi2d.load(model).predict_events(LATER), check_dtype=False)
    assert main(["predict", str(FIXTURES / "format_1/models/saved_series"), str(file), "--events"]) == 2
    assert "finds no events" in capsys.readouterr().err
