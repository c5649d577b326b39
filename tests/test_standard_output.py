"""What the commands do where their output is a terminal, a full disk or a closed pipe."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.estimators.samples import readings
from vi2d.cli import main
from vi2d.tasks.anomaly.live.journal import read_watch_state

DETECTOR = Path(__file__).parent / "fixtures/format_3/models/detector"
CLEAR_SCREEN = "\x1b[2J"

needs_full_disk = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def redirected(monkeypatch):
    """Runs a command as a shell would with `> target`, and gives its status."""

    def run(target, *words):
        rows = io.TextIOWrapper(io.BufferedReader(io.BytesIO((DETECTOR / "input.csv").read_bytes())))
        with open(target, "w") as stream, monkeypatch.context() as patch:  # noqa: PTH123 (or a descriptor)
            for name, value in {"stdout": stream, "__stdout__": stream, "stdin": rows}.items():
                patch.setattr(sys, name, value)
            return main(list(map(str, words)))

    return run


@needs_full_disk
@pytest.mark.parametrize(
    "words",
    [
        ["--help"],
        ["list"],
        ["examples"],
        ["inspect", DETECTOR / "input.csv"],
        ["predict", DETECTOR, DETECTOR / "input.csv"],
        ["watch", DETECTOR, "--rows"],
    ],
    ids=lambda words: words[0],
)
def test_a_full_disk_ends_a_command_with_one_line(redirected, words, capsys):
    assert redirected("/dev/full", *words) == 2
    assert "Could not write to standard output: No space left" in capsys.readouterr().err.splitlines()[-1]


@needs_full_disk
def test_a_watch_still_owes_the_lines_that_found_no_room(redirected):
    assert redirected("whole", "watch", DETECTOR, "--rows") == 0
    assert redirected("/dev/full", "watch", DETECTOR, "--rows", "--state", "state") == 2
    assert read_watch_state(Path("state"), None)[1][0] == Path("whole").read_text().splitlines()[0]


def test_a_reader_that_has_had_enough_ends_a_command_in_silence(redirected, capsys):
    reading, writing = os.pipe()
    os.close(reading)
    assert (redirected(writing, "inspect", DETECTOR / "input.csv"), capsys.readouterr().err) == (141, "")


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_disk_that_fills_within_the_last_write_is_noticed(unbuffered):
    resource = pytest.importorskip("resource")
    with Path("help.txt").open("w") as file:
        done = subprocess.run(
            [sys.executable, "-B", "-m", "vi2d", "--help"],
            stdout=file,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, b"Could not write to standard output" in line) == (2, True)


@pytest.mark.parametrize(
    "command",
    [
        "inspect rows.csv",
        "forecast rows.csv --horizon 1",
        "forecast rows.csv --horizon 1 --backtest 1 --like-input",
        "detect rows.csv --rows data.entity_column=host",
        "run task=anomaly data=rows.csv data.entity_column=host task.window=8 train.max_steps=1",
    ],
)
def test_an_escape_code_in_a_name_is_spelled_out_on_a_terminal(command, monkeypatch, capsys):
    rows = readings().rename(columns={"flow": f"{CLEAR_SCREEN}flow"}).rename_axis("time").reset_index()
    pd.concat([rows.assign(host=host) for host in ("a", f"{CLEAR_SCREEN}b")]).to_csv("rows.csv", index=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(command.split()) == 0
    out, err = capsys.readouterr()
    assert CLEAR_SCREEN not in out + err
    assert "\\x1b[2Jb" in out


def test_redirected_output_keeps_a_name_as_it_is(capsys):
    readings(30).rename(columns={"flow": f"{CLEAR_SCREEN}flow"}).to_csv("rows.csv")
    assert main(["forecast", "rows.csv", "--horizon", "1"]) == 0
    assert f"{CLEAR_SCREEN}flow" in capsys.readouterr().out
