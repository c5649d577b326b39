import json
import os
import re
import signal
import threading
from pathlib import Path

import pandas as pd
import psutil
import pytest
import torch

from tests.runs.children import (
    PATIENCE_SECONDS,
    files_of,
    results_of,
    started,
    tiny_runs,
    wait_for,
    write_uea_set,
)
from tests.runs.mishaps import waiting_at
from vi2d import UserError
from vi2d.cli import main
from vi2d.runs.keys import parse_arguments
from vi2d.runs.sweep.worker import Worker
from vi2d.runs.tables import write_table

FATED = "head=tests.runs.mishaps.FatedHead"


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tiny_runs(tmp_path / "data")


def results():
    return pd.read_csv("out/results.csv", keep_default_na=False)


def test_more_values_add_the_missing_jobs_and_each_equals_a_run_of_its_own(runs, tmp_path, capsys):
    common = [*runs["long_forecast"], "task.linear_path=false"]
    assert main(["sweep", *common, "seed=0,1", "out=out"]) == 0
    first = {job: files_of(tmp_path / "out" / job) for job in results()["folder"]}
    assert main(["sweep", *common, "backbone=vi2d,sst", "seed=1", "out=out"]) == 0
    printed = capsys.readouterr().out
    assert "Jobs: 2, of which 1 to run" in printed
    assert re.search(rf"ridge +{results()['ridge.mse'][0]:.4f}", printed)
    assert {job: files_of(tmp_path / "out" / job) for job in first} == first

    table = results()
    assert table[["backbone", "seed"]].values.tolist() == [["vi2d", 0], ["vi2d", 1], ["sst", 1]]
    assert main(["run", *common, "backbone=sst", "seed=1", "out=single"]) == 0
    assert results_of(tmp_path / "single") == results_of(tmp_path / "out" / table["folder"][2])
    metrics = json.loads((tmp_path / "single/metrics.json").read_text())["metrics"]
    assert table["mse"][2] == pytest.approx(metrics["mse"])
    assert f"{table['mse'][:2].mean():.4f} ± {table['mse'][:2].std():.4f}" in (
        tmp_path / "out/results.md"
    ).read_text("utf-8")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Mean rank by validation loss" in page
    assert "<svg" in page
    links = re.findall(r'href="(.*?)"', page)
    assert len(links) == 3
    assert all((tmp_path / "out" / link).is_file() for link in links)
    assert "A forecast looks back" in page
    assert f"{table['ridge.mse'][0]:.4f}" in (tmp_path / "out/results.tex").read_text("utf-8")


@pytest.mark.slow
def test_an_error_or_a_kill_fails_only_its_job_and_no_job_inherits_memory(runs, tmp_path, capsys):
    command = ["sweep", *runs["long_forecast"], FATED, "out=out"]
    assert main([*command, "head.fate=none,error,kill"]) == 1
    assert "2 of 3 jobs failed" in capsys.readouterr().out
    table = results()
    assert table["status"].tolist() == ["done", "failed", "failed"]
    assert table["error"][1] == "ZeroDivisionError: a bug in the head"
    assert "killed (SIGKILL)" in table["error"][2]
    assert "in _error" in (tmp_path / f"out/errors/{table['folder'][1]}.txt").read_text()

    # This head fails if it finds what an earlier job left in its process.
    assert main([*command, "head.fate=none", "seed=0,1"]) == 0
    assert results()["status"].tolist() == ["done", "done"]


def test_a_broken_set_fails_its_job_until_it_is_mended(runs, tmp_path):
    write_uea_set(tmp_path / "data", "Broken")
    file = tmp_path / "data/uea/Broken/Broken_TRAIN.ts"
    whole = file.read_text()
    file.write_text(whole + "\nnot a case")
    command = ["sweep", *(key.replace("=Ramps", "=all") for key in runs["classification"]), "out=out"]
    assert main(command) == 1
    assert results()[["data.name", "status"]].values.tolist() == [["Broken", "failed"], ["Ramps", "done"]]
    file.write_text(whole)
    assert main(command) == 0
    assert not any((tmp_path / "out/errors").iterdir())


def test_results_that_are_open_in_a_spreadsheet_do_not_end_a_sweep(runs, tmp_path, monkeypatch, capsys):
    def replace_as_on_windows(source, target):
        if target.name in held and target.exists():
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    replace, held = Path.replace, ("results.csv", "results.new1.csv")
    monkeypatch.setattr(Path, "replace", replace_as_on_windows)
    command = ["sweep", *runs["long_forecast"], "seed=0,1", "out=out"]
    assert main(command) == 0
    assert (
        "results.csv could not be replaced, perhaps because it is open. The latest is results.new2.csv"
        in capsys.readouterr().out
    )
    assert results()["status"].tolist() == ["done", "pending"]
    assert pd.read_csv("out/results.new2.csv")["status"].tolist() == ["done", "done"]
    with pytest.raises(UserError, match="Close any program that has it open"):
        write_table(tmp_path / "out/results.csv", results())

    held = ()
    assert main(command) == 0
    assert results()["status"].tolist() == ["done", "done"]
    assert [path.name for path in (tmp_path / "out").glob("*.csv")] == ["results.csv"]


def test_a_job_that_is_asked_to_stop_saves_its_step(runs, tmp_path):
    endless = parse_arguments(runs["long_forecast"]) | {"train.steps": 10**9, "out": "job"}
    worker = Worker(endless, torch.device("cpu"))
    worker.ask_to_stop()
    assert worker.wait(PATIENCE_SECONDS, lambda: False).status == "pending"
    assert list(tmp_path.glob("job/entities/*.checkpoint"))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_killed_sweep_leaves_no_job_behind_and_ctrl_c_leaves_the_rest_pending(runs, tmp_path, capsys):
    gate = tmp_path / "gate"
    keys = [FATED, "head.fate=wait", f"head.gate={gate}", "seed=0,1", "out=out"]
    command = ["sweep", *runs["long_forecast"], *keys]
    with started(tmp_path / "log", main, command) as killed:
        (job,) = wait_for(lambda: waiting_at(gate))
        assert main(command) == 2
        assert "in use by another process" in capsys.readouterr().err
        os.kill(killed.pid, signal.SIGKILL)
        wait_for(lambda: has_ended(job))

    def press_ctrl_c():
        (second,) = wait_for(lambda: set(waiting_at(gate)) - {job})
        for pid in (second, os.getpid()):
            os.kill(pid, signal.SIGINT)
        gate.touch()

    # In this process, whose fork server is already there.
    threading.Thread(target=press_ctrl_c, daemon=True).start()
    assert main(command) == 130
    assert "jobs left. Repeat the command to go on." in capsys.readouterr().out
    assert results()["status"].tolist() in (["pending", "pending"], ["done", "pending"])

    assert main(command) == 0
    assert results()["status"].tolist() == ["done", "done"]
