import json
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.pages import DOCS
from tests.walkthrough import shows, walk

TUTORIALS = DOCS / "tutorials"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.syspath_prepend(tmp_path)  # as for a Python that starts there
    monkeypatch.setattr("vi2d.backbones._registered", {})
    yield
    sys.modules.pop("gru", None)


def test_the_readme_forecasts_and_detects():
    printed = walk(DOCS.parent / "README.md")
    assert Path("forecast.png").is_file()
    assert pd.read_csv("forecast.csv")["units"][0] == pytest.approx(217, rel=0.05)
    assert "1961-01" in printed


@pytest.mark.slow
def test_the_engineer_finds_each_fault_and_its_sensor():
    walk(TUTORIALS / "sensor-logs.md")
    events = pd.read_csv("events.csv")
    faults = {"04:12": "pressure", "09:30": "bearing_temp", "15:55": "flow", "22:36": "current"}
    for time, sensor in faults.items():
        during = events.query(f"start <= '2025-03-06 {time}' <= end")
        assert during["channel_1"].tolist() == [sensor]
    assert Path("pump.state").is_file()


@pytest.mark.slow
def test_the_planner_gains_from_the_known_inputs():
    walk(TUTORIALS / "sales-sheet.md")
    run = json.loads(Path("runs/sales/metrics.json").read_text())
    errors = [
        one["smape"] for one in (run["metrics"], *map(run["baselines"].get, ["plain", "seasonal_naive"]))
    ]
    assert errors == pytest.approx([8, 14, 21], abs=1.5)
    planned, promoted = (pd.read_csv(file)["units"][0] for file in ("forecast.csv", "promoted.csv"))
    assert promoted / planned == pytest.approx(1.5, abs=0.1)  # as the simulation has it


@pytest.mark.slow
def test_the_page_on_planning_writes_a_workbook_with_totals():
    walk(DOCS / "planning.md")
    assert pd.read_excel("plan.xlsx", engine="openpyxl")["store"].iloc[-1] == "__total"


@pytest.mark.parametrize("page", ["your-data.md", "forecasting.md", "anomaly.md", "pretrained.md"])
def test_a_guide_shows_what_its_commands_print(page):
    assert "The examples are simulated." in walk(DOCS / page)


@pytest.mark.slow
def test_the_page_on_tasks_classifies_regresses_and_fills():
    walk(DOCS / "tasks.md")
    state, wear = (json.loads(Path(f"runs/{run}/metrics.json").read_text()) for run in ("state", "wear"))
    assert state["metrics"]["accuracy"] > 0.85
    assert wear["metrics"]["r2"] > 0.95
    assert pd.read_csv("filled.csv").notna().all(axis=None)


@pytest.mark.slow
def test_the_researcher_ranks_a_new_backbone():
    walk(TUTORIALS / "new-backbone.md")
    jobs = pd.read_csv("runs/compare/results.csv")
    assert jobs["status"].tolist() == ["done"] * 8
    assert set(jobs["backbone"]) == {"gru.GRUBackbone", "vi2d", "control_linear", "control_blind"}


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [("mse 0.2\n...\nSaved.", True), ("mae 0.1", False), ("Saved.\nmse 0.1", False), ("mse 0.1 0.2", False)],
)
def test_shown_output_may_differ_only_in_its_numbers(shown, is_right):
    assert shows(shown, "  mse  0.125\nA note\nSaved.\n") == is_right
