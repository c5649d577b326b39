"""Forecasts from the shipped weights, in Python and by `vi2d forecast`."""

import hashlib
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sktime.datasets import load_airline

import vi2d
from tests import released_forecasts
from tests.estimators.samples import readings, shops
from vi2d.cli import main
from vi2d.runs.resolve import resolve
from vi2d.tasks.forecast.cycles import Season
from vi2d.weights import DEFAULT, SHIPPED, folder_of

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/vi2d-base.json").read_text())


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def untrained(y, horizon=12, **arguments):
    return vi2d.Forecaster(horizon=horizon, max_steps=0, **arguments).fit(y)


def command(capsys, line):
    assert main(["forecast", *line.split()]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def waves(rows, freq):
    """The same on every machine, and with gaps, zeros and both seasons of each step."""
    steps = np.arange(rows)
    values = (
        2 + sum(np.sin(2 * np.pi * steps / period) for period in (7, 24, 52, 168, 365)) + np.sin(steps**2)
    )
    stamps = pd.date_range("2020-01-05", periods=rows, freq=freq)
    return pd.Series(values.clip(0), stamps).mask(steps % 41 == 5)


def test_released_weights_never_change_and_stay_under_two_megabytes():
    files = sorted(folder_of("vi2d-base").glob("*.safetensors"))
    assert {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files} == RELEASED["sha256"]
    assert sum(file.stat().st_size for file in folder_of("vi2d-base").iterdir()) < 2e6


@pytest.mark.slow
@pytest.mark.parametrize("case", RELEASED["quantiles"])
def test_released_weights_forecast_what_they_did(case):
    rows, freq = case.split()
    found = untrained(waves(int(rows), freq), 30, pretrained="vi2d-base").predict_quantiles(
        [1, 9, 30], alpha=[0.1, 0.5, 0.9]
    )
    np.testing.assert_allclose(found, RELEASED["quantiles"][case], atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("weights", SHIPPED)
@pytest.mark.parametrize("case", released_forecasts.cases())
def test_released_weights_give_their_recorded_answers_also_once_saved(weights, case):
    model, found = released_forecasts.forecast(weights, *released_forecasts.cases()[case])
    recorded = json.loads((Path(__file__).parents[1] / f"fixtures/{weights}-cases.json").read_text())
    np.testing.assert_allclose(found, recorded[case], rtol=1e-4, atol=1e-4)
    if "inputs" not in case:
        saved = vi2d.load(model.save("saved")).predict_quantiles(alpha=released_forecasts.LEVELS)
        np.testing.assert_allclose(saved, found, rtol=1e-6)


def test_the_default_weights_stay_under_four_megabytes():
    assert sum(file.stat().st_size for file in folder_of(DEFAULT).iterdir()) < 4e6


def test_training_on_from_the_earlier_weights_reads_with_their_backbone_beside_the_default_ones():
    y = load_airline()
    model = vi2d.Forecaster(horizon=12, max_steps=2, pretrained="vi2d-base", freeze=True).fit(y[:-12])
    earlier = vi2d.load_backbone("vi2d-base").state_dict()
    torch.testing.assert_close(model.model_.network.backbone.state_dict(), earlier)
    np.testing.assert_allclose(model.predict(), untrained(y[:-12]).predict(), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("backbone", vi2d.list_backbones())
@pytest.mark.parametrize("head", ["forecast", "mlp"])
def test_the_weights_serve_every_backbone_and_head(backbone, head):
    y = load_airline()
    model = vi2d.Forecaster(horizon=12, max_steps=2, pretrained=DEFAULT, backbone=backbone, head=head).fit(y)
    np.testing.assert_allclose(model.predict(), untrained(y).predict(), rtol=0.03)


def test_the_airline_is_forecast_far_better_than_by_last_year():
    y = load_airline()
    error = np.abs(untrained(y[:-12]).predict() - y[-12:]).mean()
    assert error < 0.5 * y.diff(12)[-12:].abs().mean()


@given(
    st.integers(1, 300),
    st.integers(1, 400),
    st.sampled_from(["s", "7min", "h", "D", "B", "W", "SMS", "MS", "QE", None]),
    st.integers(0, 99),
)
def test_any_length_horizon_and_step_with_gaps_gets_ordered_quantiles(rows, horizon, freq, seed):
    random = np.random.default_rng(seed)
    stamps = pd.date_range("2001-01-01", periods=rows, freq=freq) if freq else None
    y = pd.Series(random.normal(size=rows).cumsum(), stamps)
    y.iloc[1 + np.flatnonzero(random.random(max(0, rows - 2)) < 0.1)] = np.nan
    found = untrained(y, horizon).predict_quantiles(alpha=[0.05, 0.5, 0.95]).to_numpy()
    assert found.shape == (horizon, 3)
    assert (np.diff(found) > 0).all()
    assert np.abs(found[:, 1] - y.iloc[-1]).max() < 10 + 3 * horizon


def test_an_untrained_model_reaches_past_its_horizon_and_the_first_steps_stay():
    model = untrained(load_airline(), 6)
    near, far = model.predict(), model.predict(range(1, 61))
    assert len(far) == 60
    np.testing.assert_allclose(far[:6], near, rtol=1e-5)


def test_a_series_gets_the_same_forecast_alone_and_in_a_panel():
    panel = shops()
    alone = untrained(panel.loc["y"].asfreq("MS")).predict()
    np.testing.assert_allclose(untrained(panel).predict().loc["y"], alone, rtol=1e-4)


def test_the_order_of_a_tables_columns_does_not_matter():
    table = readings()
    reversed_ = untrained(table.iloc[:, ::-1]).predict()
    pd.testing.assert_frame_equal(reversed_[table.columns], untrained(table).predict(), rtol=1e-4)


def test_with_no_training_intervals_hold_their_share_of_random_walks():
    walks = np.random.default_rng(0).normal(size=(200, 72)).cumsum(1)
    index = pd.MultiIndex.from_product([range(200), pd.date_range("2020-01-01", periods=60, freq="MS")])
    model = untrained(pd.DataFrame({"y": walks[:, :60].ravel()}, index))
    lower, upper = model.predict_interval(coverage=0.8).to_numpy().T
    assert 0.72 < np.mean((lower <= walks[:, 60:].ravel()) & (walks[:, 60:].ravel() <= upper)) < 0.88


def test_a_faint_season_is_found_in_a_panel_without_dates():
    random = np.random.default_rng(0)
    values = np.tile(random.normal(0, 0.4, (60, 12)), 6) + random.normal(size=(60, 72))
    panel = pd.DataFrame({"y": values.ravel()}, pd.MultiIndex.from_product([range(60), range(72)]))
    assert untrained(panel).model_.learned.seasons == [Season(12)]


def test_known_inputs_act_without_training():
    random = np.random.default_rng(0)
    plan = pd.DataFrame({"price": random.uniform(2, 5, 207)}, pd.date_range("2025-01-01", periods=207))
    sales = 200 - 20 * plan["price"] + random.normal(0, 2, 207)
    model = vi2d.Forecaster(horizon=7, max_steps=0).fit(sales[:200], plan[:200])
    assert np.abs(model.predict(X=plan[200:]) - sales[200:]).max() < 8


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({}, DEFAULT),
        ({"task": "short_forecast"}, DEFAULT),
        ({"backbone": "vi2d", "head": "linear", "task.lookback": 30}, DEFAULT),
        ({"backbone": "sst"}, None),
        ({"backbone.width": 8}, None),
        ({"preset": "paper"}, None),
        ({"pretrained": "none"}, None),
        ({"pretrained": None}, None),
        ({"task": "long_forecast"}, None),
    ],
)
def test_only_the_default_backbone_starts_from_the_shipped_weights(keys, start):
    assert resolve({"task": "forecast", "data": "demo"} | keys)[0].pretrained == start


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format_1/models/saved_series", "format_1/models/saved_panel"])
def test_the_settings_of_an_earlier_model_still_train_from_scratch(name):
    refitted = vi2d.load(Path(__file__).parents[1] / "fixtures" / name).clone().fit(readings())
    assert refitted.model_.config.pretrained is None


@pytest.mark.slow
def test_a_run_starts_from_the_weights_and_its_config_repeats_it(tmp_path):
    assert main(["run", "task=forecast", "data=demo", "train.max_steps=2", "out=first"]) == 0
    assert main(["run", "config=first/config.yaml", "out=second"]) == 0
    first, second = ((tmp_path / name / "predictions.csv").read_text() for name in ("first", "second"))
    assert first == second
    assert vi2d.load("second").model_.learned.sizes is not None


@pytest.mark.slow
@pytest.mark.parametrize("task", ["forecast", "short_forecast"])
@pytest.mark.parametrize("weights", SHIPPED)
def test_a_run_with_no_training_is_tested_reported_and_saved(task, weights, tmp_path):
    keys = f"task={task} data=demo pretrained={weights} train.max_steps=0 out=run"
    assert main(["run", *keys.split()]) == 0
    found = json.loads((tmp_path / "run/metrics.json").read_text())
    assert found["metrics"]["mase"] < found["baselines"]["seasonal_naive"]["mase"]
    assert "Nothing was trained" in (tmp_path / "run/report.html").read_text()
    assert vi2d.load("run").model_.is_untrained


def test_the_backbone_takes_any_length_and_number_of_channels():
    backbone = vi2d.load_backbone("vi2d-base", n_channels=3, length=50)
    assert backbone(torch.randn(2, 50, 3)).tokens.shape == (2, *backbone.output_shape) == (2, 3, 13, 32)
    whole = vi2d.load_backbone("vi2d-base").state_dict()
    assert all(torch.equal(tensor, whole[name]) for name, tensor in backbone.state_dict().items())


def test_the_command_gives_what_python_does(capsys):
    shops().to_csv("sales.csv")
    found, model = command(capsys, "sales.csv --horizon 5 --level 0.8"), untrained(shops(), 5)
    found = found.assign(time=pd.to_datetime(found["time"])).set_index(["id", "time"])
    expected = model.predict_quantiles(alpha=[0.5, 0.1, 0.9])
    assert list(found) == ["sales", "sales_lower", "sales_upper"]
    np.testing.assert_allclose(found.loc[expected.index], expected, rtol=1e-4)


def test_rows_of_known_inputs_at_the_end_give_the_horizon(capsys):
    table = readings()
    table.iloc[195:, :2] = np.nan
    table.to_csv("load.csv")
    found = command(capsys, "load.csv data.known=load")
    assert found["time"].tolist() == table.index[195:].astype(str).tolist()


@pytest.mark.slow
def test_a_plot_keeps_a_users_names_as_text(tmp_path):
    readings().rename(columns={"flow": r"$\nonsense$ <b>"}).to_csv("load.csv")
    assert main(["forecast", "load.csv", "-o", "out.csv", "--plot"]) == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert main(["forecast", "load.csv", "--plot", "out.svg"]) == 0
    assert r"$\nonsense$ &lt;b&gt;" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("load.csv --horizon 0", "task.horizon"),
        ("load.csv --level 80", "between 0 and 1"),
        ("load.csv train.lr=1", "trains nothing"),
        ("load.csv --plot out.gif", ".png"),
        ("load.csv -o load.csv", "overwrite the input"),
        ("load.csv pretrained=absent", "absent"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_a_mistake_is_named(line, message, capsys):
    readings().to_csv("load.csv")
    assert main(["forecast", *line.split()]) == 2
    assert message in " ".join(capsys.readouterr().err.split())


@pytest.mark.slow
def test_the_command_imports_nothing_that_only_training_needs():
    readings().to_csv("load.csv")
    code = (
        "import sys, vi2d.cli; vi2d.cli.main(['forecast', 'load.csv', '-o', 'out.csv']); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"torch", "pandas"} <= set(loaded.split())
    assert not {"accelerate", "sktime", "sklearn", "matplotlib"} & set(loaded.split())
