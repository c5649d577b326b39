"""The example project's task, through every front door."""

import json
import shutil
import sys
from importlib import import_module

import pandas as pd
import pytest
import torch

import vi2d
from tests.estimators.samples import readings
from tests.runs.children import results_of
from tests.runs.test_resume import steps_of, stop_after
from tests.test_custom_code import PROJECT
from vi2d.cli import main

KEYS = ["task.lookback=16", "task.ahead=3", "data=rows.csv", "train.steps=6"]


def forget():
    """As in a new process."""
    sys.modules.pop("peaks", None)
    vi2d.tasks._registered.clear()


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    shutil.copy(PROJECT / "peaks.py", tmp_path)
    readings(300).to_csv(tmp_path / "rows.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    forget()


def test_it_learns_reports_and_predicts_but_only_with_consent(tmp_path, capsys):
    assert main(["run", "task=peaks.PeakTask", *KEYS[:-1], "train.steps=60", "train.lr=0.01", "out=run"]) == 0
    summary = json.loads((tmp_path / "run/metrics.json").read_text())
    assert summary["metrics"]["mae"] < summary["baselines"]["past_peak"]["mae"] / 2
    assert "ahead of the best baseline, past_peak" in (tmp_path / "run/report.html").read_text()

    forget()
    with pytest.raises(vi2d.UserError, match="allow_import=True"):
        vi2d.load("run")
    assert main(["predict", "run", "rows.csv"]) == 2
    assert "--allow-import" in capsys.readouterr().err
    assert vi2d.load_backbone("run").output_shape.groups == 3
    assert main(["run", "task=imputation", "data=rows.csv", "pretrained=run", "train.steps=1"]) == 0
    assert "peaks" not in sys.modules

    assert main(["predict", "run", "rows.csv", "-o", "peaks.csv", "--allow-import"]) == 0
    peaks = vi2d.load("run", allow_import=True)(torch.tensor(readings(300).to_numpy()[None, -16:]).float())[0]
    assert pd.read_csv("peaks.csv").iloc[0].tolist() == pytest.approx(peaks[0].tolist(), abs=1e-4)


def test_it_resumes_to_the_same_bytes(tmp_path):
    arguments = ["task=peaks.PeakTask", *KEYS]
    steps_of(arguments, tmp_path / "unbroken")
    stop_after(3, arguments, tmp_path / "stopped")
    forget()
    assert steps_of(arguments, tmp_path / "stopped")[0] == (0, 4)
    assert results_of(tmp_path / "stopped") == results_of(tmp_path / "unbroken")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["peaks", "peaks.PeakTask"])
def test_it_sweeps_and_its_folder_imports_nothing(name, tmp_path, capsys):
    if name == "peaks":
        vi2d.register_task(name, import_module("peaks").PeakTask)
    assert main(["sweep", f"task={name}", *KEYS, "train.lr=0.001,0.01", "out=sweep"]) == 0
    assert pd.read_csv("sweep/results.csv")[["mae", "past_peak.mae"]].notna().sum().tolist() == [2, 2]

    forget()
    before = (tmp_path / "sweep/sweep.json").read_bytes()
    assert main(["sweep", "task=imputation", "data=rows.csv", "train.steps=1", "out=sweep"]) == 2
    assert f"holds jobs of task={name}" in capsys.readouterr().err
    assert (tmp_path / "sweep/sweep.json").read_bytes() == before
    with pytest.raises(vi2d.UserError, match=r"register_task|allow_import"):
        vi2d.load(next(tmp_path.glob("sweep/*/model")))
    assert "peaks" not in sys.modules


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("", "Could not import task=faulty.Mine"),
        ("Mine = PeakModel", "not a subclass of vi2d.Task"),
        ("class Mine(vi2d.Task): headline = 'mae'", "has to define evaluate, predict_file, start"),
        ("class Mine(PeakTask): settings_class = dict", "needs two dataclasses"),
        ("class Mine(PeakTask): form = 'rows'", "form must be a vi2d.data.Form"),
        ("class Mine(PeakTask): metrics = {}", "metrics must be a vi2d.Glossary"),
        ("class Mine(PeakTask): length_key = 'window'", "length_key must name one of its settings"),
        ("class Mine(PeakTask): headline = 'mse'", "headline 'mse' is not among its metrics: mae"),
    ],
)
def test_a_faulty_class_is_refused_with_what_it_lacks(code, message, tmp_path, capsys):
    (tmp_path / "faulty.py").write_text(f"from peaks import *\n{code}\n")
    sys.modules.pop("faulty", None)
    assert main(["run", "task=faulty.Mine", *KEYS]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
