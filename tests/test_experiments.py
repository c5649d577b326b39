import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vi2d
from vi2d.runs.compose import compose
from vi2d.runs.sweep.grid import expand
from vi2d.tasks.network import build_backbone

EXPERIMENTS = Path(__file__).parents[1] / "scripts" / "experiments"


def run_script(name, monkeypatch, *words):
    script = runpy.run_path(str(EXPERIMENTS / name))
    monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
    script["main"]()
    return script


@pytest.mark.parametrize("file", sorted(EXPERIMENTS.glob("*.yaml")), ids=lambda file: file.stem)
def test_the_jobs_of_a_sweep_all_differ_and_their_backbones_build(file):
    configs = [compose(point.keys) for point in expand({"config": str(file)})]
    assert len({repr(config) for config in configs}) == len(configs) > 1
    for backbone in {repr(config.backbone): config.backbone for config in configs}.values():
        assert build_backbone(backbone, 3, 96).output_shape.tokens


@pytest.mark.slow
def test_the_fields_error_does_not_depend_on_the_order_of_the_variables(tmp_path, monkeypatch, capsys):
    words = "--out", tmp_path, "--channels", 8, "--permutations", 1, "--epochs", 1
    script = run_script("variable_order.py", monkeypatch, *words)
    assert "Table IV" in capsys.readouterr().out
    field = [script["measure"](8, order, "field", 1, tmp_path) for order in (0, 1)]
    assert field[0]["MAE"] == pytest.approx(field[1]["MAE"], rel=1e-5)
    # What the true process cannot predict is its Gaussian noise.
    assert field[0]["MAE of the true process"] == pytest.approx(0.1 * np.sqrt(2 / np.pi), rel=0.05)


def test_with_no_input_missing_the_error_is_the_runs_own(tmp_path, monkeypatch, capsys):
    keys = "data=demo", "preset=null", "task.lookback=48", "task.horizon=12", "train.max_steps=2"
    script = run_script("missing_inputs.py", monkeypatch, "--out", tmp_path, *keys)
    whole, *_, worst = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    stored = json.loads((tmp_path / "s2tx" / "metrics.json").read_text())["metrics"]["mse"]
    assert float(whole[1]) == pytest.approx(stored, abs=1e-4)
    assert float(worst[1]) > stored
    gaps = np.isnan(script["with_gaps"](np.ones((4000, 3)), 24)).reshape(-1, 4, 3)
    assert (gaps == gaps[:, :1]).all()
    assert gaps.mean() == pytest.approx(0.24, abs=0.02)


@pytest.mark.slow
def test_the_examples_head_does_better_on_the_pretrained_backbone():
    error = runpy.run_path(str(EXPERIMENTS.parent / "examples/pretrained_head.py"))["error"]
    assert error("gunpoint", True, 3e-4, 0) < 0.9 * error("gunpoint", False, 3e-4, 0)


def test_live_detection_reports_each_family_of_a_folder(tmp_path, monkeypatch, capsys):
    labels = np.arange(900) // 10 == 70
    (tmp_path / "pumps").mkdir()
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 2)) + 9 * labels[:, None])
    rows.assign(label=labels.astype(int)).to_csv(tmp_path / "pumps/one.csv.gz", index=False)
    (tmp_path / "index.csv").write_text("family,name,train_rows\npumps,one,500\n")
    run_script(
        "live_detection.py", monkeypatch, tmp_path, "task.window=20", "train.max_steps=2", "--faulty", 0.02
    )
    header, *lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert header == ["pumps", "families", "series"]
    assert [line[-1] for line in lines if "event_recall" in line][:2] == ["1.000", "1.000"]


def test_the_seed_of_the_users_forecasts_reaches_the_forecaster(tmp_path, monkeypatch):
    seeds, forecaster = [], vi2d.Forecaster

    def recording(**arguments):
        seeds.append(arguments["random_state"])
        return forecaster(**arguments)

    monkeypatch.setattr(vi2d, "Forecaster", recording)
    rows = pd.DataFrame({"unique_id": "a", "ds": range(30), "y": np.random.default_rng(0).normal(9, 1, 30)})
    rows.to_csv(tmp_path / "one.csv.gz", index=False)
    (tmp_path / "index.csv").write_text("name,frequency,season,horizon\none,yearly,1,4\n")
    run_script("users_forecasts.py", monkeypatch, "panels", tmp_path, "--untrained", "--seed", 7)
    assert seeds == [7]
