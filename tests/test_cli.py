import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.tasks.synthetic import cases, waves
from vi2d.cli import main

METRICS = {
    "anomaly": {
        "auc_pr",
        "auc_roc",
        "vus_pr",
        "vus_roc",
        "precision",
        "recall",
        "f1",
        "event_recall",
        "pa_f1",
    },
    "long_forecast": {"mse", "mae", "n_windows"},
    "short_forecast": {"smape", "mase", "owa"},
    "classification": {"accuracy", "balanced_accuracy", "log_loss"},
}
BRIEFLY = "train.max_steps=2 train.batch_size=4"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def succeeds(line):
    assert main(line.split()) == 0


def sensors(rows, step="h"):
    table = pd.DataFrame(100 + waves(rows), columns=["flow", "=heat", "Load"])
    return table.assign(when=pd.date_range("2000-01-31", periods=rows, freq=step))


@pytest.mark.slow
@pytest.mark.parametrize("task", METRICS)
def test_a_demo_run_fills_its_folder_and_its_config_repeats_it(task, tmp_path, capsys):
    succeeds(f"run task={task} data=demo out=first {BRIEFLY}")
    for name in ("config.yaml", "model/config.json", "model/0.safetensors", "predictions.csv", "report.html"):
        assert (tmp_path / "first" / name).stat().st_size
    summary = json.loads((tmp_path / "first/metrics.json").read_text(), parse_constant=pytest.fail)
    backbone = "vi2d_causal" if task in ("anomaly", "forecast", "short_forecast") else "vi2d"
    expected = {"format": 1, "task": task, "data": "demo", "backbone": backbone, "protocol": "strict"}
    assert summary.items() >= (expected | {"scan_backend": "cpu", "n_processes": 1}).items()
    assert summary["metrics"].keys() >= METRICS[task]
    printed = capsys.readouterr().out
    assert all(baseline in printed for baseline in summary["baselines"])
    assert ("simulated" in printed.lower()) == (task != "classification")

    succeeds("run config=first/config.yaml out=second")
    assert json.loads((tmp_path / "second/metrics.json").read_text())["metrics"] == summary["metrics"]


@pytest.mark.parametrize(("step", "next_stamp"), [("ME", "2016-09-30"), ("B", "2000-11-06")])
def test_a_forecast_has_future_stamps_units_and_intervals_in_any_column_order(step, next_stamp, tmp_path):
    table = sensors(200, step)
    table.to_csv("sales.csv", index=False)
    succeeds(f"run task=long_forecast data=sales.csv task.horizon=5 out=run {BRIEFLY}")
    table[["Load", "when", "=heat", "flow"]].to_csv("shuffled.csv", index=False)
    succeeds("predict run sales.csv -o plain.csv --level 0.8")
    succeeds("predict run shuffled.csv -o other.csv --level 0.8")
    forecast = pd.read_csv("plain.csv")
    assert (tmp_path / "plain.csv").read_text() == (tmp_path / "other.csv").read_text()
    assert forecast["time"][0] == next_stamp
    np.testing.assert_allclose(forecast[["flow", "'=heat", "Load"]], 100 + waves(205)[200:], atol=0.4)
    assert ((forecast["flow_lower"] < forecast["flow"]) & (forecast["flow"] < forecast["flow_upper"])).all()


def test_anomalies_are_predicted_row_by_row_and_mistakes_end_with_status_2(capsys):
    table = sensors(400)
    table.to_csv("normal.csv", index=False)
    succeeds(f"run task=anomaly data=normal.csv task.window=20 out=run {BRIEFLY}")
    table.loc[300, "=heat"] += 50
    table.to_csv("new.csv", index=False)
    succeeds("predict run new.csv -o scores.csv")
    scores = pd.read_csv("scores.csv")
    assert len(scores) == 400
    assert scores.loc[scores["score"].idxmax(), ["time", "is_anomaly", "channel_1"]].tolist() == [
        str(table["when"][300]),
        1,
        "'=heat",
    ]

    table.drop(columns="Load").to_csv("lacking.csv", index=False)
    mistakes = {
        "run lacking.csv": "Load",
        "run new.csv --level 0.9": "Only forecasts",
        "run new.csv -o new.csv": "overwrite the input",
        "run new.csv -o scores.doc": ".csv or .parquet",
        "run new.csv task.window=5": "fixed when the model was trained",
        "nowhere new.csv": "no finished model",
    }
    for line, message in mistakes.items():
        assert main(["predict", *line.split()]) == 2
        assert message in capsys.readouterr().err


def test_a_panel_is_forecast_for_each_id():
    pd.concat(
        [
            sensors(rows, "D")[["when", "flow"]].assign(shop=name)
            for name, rows in {"007": 40, "b": 30}.items()
        ]
    ).to_csv("shops.csv", index=False)
    succeeds(f"run task=short_forecast data=shops.csv data.id=shop task.horizon=2 out=run {BRIEFLY}")
    succeeds("predict run shops.csv -o next.csv")
    forecast = pd.read_csv("next.csv", dtype={"id": str})
    assert forecast[["id", "time"]].values.tolist() == [
        ["007", "2000-03-11"],
        ["007", "2000-03-12"],
        ["b", "2000-03-01"],
        ["b", "2000-03-02"],
    ]
    np.testing.assert_allclose(forecast["flow"], 100, atol=3)


def test_cases_are_classified_from_a_file_without_labels():
    data = cases(20, 2, 0)
    parts = [
        pd.DataFrame(values, columns=data.columns).assign(case=f"k{i}", kind=data.labels[i])
        for i, values in enumerate(data.values)
    ]
    pd.concat(parts).to_csv("labelled.csv", index=False)
    pd.concat(parts[:4]).drop(columns="kind").to_csv("new.csv", index=False)
    succeeds("run task=classification data=labelled.csv data.id=case data.label=kind out=run train.steps=30")
    succeeds("predict run new.csv -o kinds.parquet")
    assert pd.read_parquet("kinds.parquet")["label"].tolist() == data.labels[:4]


def test_output_that_is_redirected_under_a_windows_code_page_is_whole(tmp_path, monkeypatch):
    def printed(line):
        file = io.BytesIO()
        monkeypatch.setattr(
            sys, "stdout", io.TextIOWrapper(file, "cp1252", newline="\r\n", write_through=True)
        )
        succeeds(line)
        return file.getvalue()

    sensors(200).rename(columns={"flow": "Δp", "Load": "Größe"}).to_csv("насос.csv", index=False)
    assert "'\\u0394p', '=heat', 'Größe'" in printed("inspect насос.csv").decode("cp1252")
    assert b"Saved in \\u6cf5" in printed(
        f"run task=long_forecast data=насос.csv task.horizon=2 out=泵 {BRIEFLY}"
    )
    printed("predict 泵 насос.csv -o next.csv device=cpu")
    assert printed("predict 泵 насос.csv") == (tmp_path / "next.csv").read_bytes()


def test_a_missing_set_says_where_it_was_looked_for(tmp_path, capsys):
    assert main(["run", "task=anomaly", "data=SMD", f"data.root={tmp_path}"]) == 2
    assert str(tmp_path) in capsys.readouterr().err
    assert not (tmp_path / "runs").exists()


def test_list_names_what_there_is_and_shows_a_tasks_keys(capsys):
    succeeds("list")
    succeeds("list task=anomaly backbone=sst")
    printed = capsys.readouterr().out
    assert all(
        word in printed
        for word in ("short_forecast", "decompssm", "pems04", "false_alarm_rate: 0.01", "router")
    )


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "vi2d", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "predict" in done.stdout
    assert "vi2d.cli" in imported
    assert not imported & {"torch", "numpy", "pandas", "rich"}
