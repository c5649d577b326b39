"""Exported graphs against the models, on other data than the command's own check uses."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import vi2d
from tests.export.graphs import Exported, shaken
from tests.stored import read_json
from tests.tasks.synthetic import SPLITS, fit, swinging_split, waves
from vi2d.data import Table
from vi2d.data.scaling import fill_forward
from vi2d.runs.saved import SavedModel, save_model
from vi2d.training.processes import Processes

FIXTURES = Path(__file__).parents[1] / "fixtures"
TASKS = ["long_forecast", "short_forecast", "classification", "anomaly", "regression"]


def exported(tmp_path, task, keys):
    split = swinging_split() if task == "anomaly" else SPLITS[task]()
    model = shaken(fit(task, split, {"train.steps": 1, **keys})[1])
    if task == "short_forecast":  # without dates, so that the graph takes values alone
        model.learned, model.network.step_days = replace(model.learned, step=None), 0.0
    save_model(tmp_path, "only", model)
    return model, Exported(tmp_path, tmp_path / "model.onnx")


def noise(*shape):
    random = np.random.default_rng(3)
    values = np.where(random.random(shape) < 0.15, np.nan, 1 + random.normal(size=shape))
    return values.astype(np.float32).astype(float)


def assert_agrees(task, model, graph):
    columns, processes = model.learned.columns, Processes()
    if task == "anomaly":
        values, masked = noise(5, 20, len(columns)), graph.metadata["masked_steps"]
        scaled = [fill_forward(model.readings(window[:-masked], None).scaled) for window in values]
        held = torch.tensor(np.stack(scaled).clip(*model.scorer.fitted.departures.bounds[:2]))
        expected = model.predictor.masked(held)[0].detach().numpy() * model.learned.unit + model.learned.mean
    elif task.endswith("forecast"):
        values = noise(5, 24, len(columns))
        expected = model.forecast([Table(one, columns) for one in values], [0.5], processes).quantiles[..., 0]
    else:
        values = noise(5, 33, len(columns))
        expected = (model.predict if task == "regression" else model.probabilities)(list(values), processes)
    np.testing.assert_allclose(graph(values)[0], expected, atol=1e-4, rtol=0)
    np.testing.assert_array_equal(graph(values[3:4])[0], graph(values)[0][3:4])
    assert graph.metadata["columns"] == columns


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("backbone", vi2d.list_backbones())
def test_every_backbone_exports_under_every_task(tmp_path, task, backbone):
    assert_agrees(task, *exported(tmp_path, task, {"backbone": backbone}))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"backbone.coupling": "feedback", "backbone.input_rule": "zoh", "backbone.pooling": "attention"},
        {"backbone.coupling": "ordered", "backbone.channel_embedding": True},
        {"task.length": 140, "backbone.patch": 1, "backbone.input_rule": "zoh"},
        {"backbone": "decompssm", "backbone.mixer": "mamba2"},
        {"backbone": "mambaformer", "backbone.embedding": "conv", "backbone.layout": "transformer"},
        {"backbone": "sst", "backbone.norm": "batch", "backbone.mamba_depth": 2, "backbone.patcher": False},
    ],
    ids=lambda keys: ",".join(map(str, keys.values())),
)
def test_the_backbones_switches_export(tmp_path, keys):
    assert_agrees("classification", *exported(tmp_path, "classification", keys))


def test_the_papers_detector_rebuilds_its_whole_window(tmp_path):
    model, graph = exported(tmp_path, "anomaly", {"task.plain": True})
    values = 5 * noise(1, 20, 3)
    residuals = (values - graph(values)[0])[0] / model.learned.unit
    scaled = model.readings(values[0], None).scaled
    np.testing.assert_allclose(residuals, scaled - model.rebuild(fill_forward(scaled)[None])[0], atol=1e-4)


def test_a_detectors_graph_finds_its_place_in_the_season(tmp_path):
    save_model(tmp_path, "only", fit("anomaly", SPLITS["anomaly"]())[1])
    graph, windows = Exported(tmp_path, tmp_path / "model.onnx"), waves(140, seed=1).reshape(7, 20, 3)
    np.testing.assert_allclose(graph(windows)[0], windows[:, -graph.metadata["masked_steps"] :], atol=0.25)


def test_a_long_scan_is_not_unrolled(tmp_path):
    sizes = [
        exported(tmp_path, "classification", {"backbone": "mambaformer", **keys})[1].report.n_bytes
        for keys in ({"backbone.layout": "mamba", "backbone.patch": 1, "task.length": n} for n in (20, 400))
    ]
    assert sizes[1] < 1.5 * sizes[0]


@pytest.mark.parametrize("name", ["papers_recipe", "classifier", "regressor"])
def test_a_sample_without_values_gives_nan_and_infinity_counts_as_missing(tmp_path, name):
    graph = Exported(FIXTURES / "format_2" / "models" / name, tmp_path / "model.onnx")
    values = noise(1, 8, 2)
    gapped, empty, infinite = graph([values[0], np.nan * values[0], np.nan_to_num(values[0], nan=np.inf)])[0]
    assert np.isfinite(gapped).all()
    assert np.isnan(empty).all()
    np.testing.assert_array_equal(infinite, gapped)


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder",
    sorted(FIXTURES.glob("format_1/models/*")),
    ids=lambda one: one.name,
)
def test_every_model_of_format_1_exports(tmp_path, folder):
    graph = Exported(folder, tmp_path / "model.onnx")
    assert graph.report.difference < 1e-5
    assert graph.metadata["task"] == SavedModel(folder).keys["task.name"]


@pytest.mark.slow
def test_a_long_forecasters_cycle_follows_the_stamps(tmp_path):
    folder = FIXTURES / "format_2" / "models" / "by_channel"
    graph, rows = Exported(folder, tmp_path / "model.onnx"), pd.read_csv(folder / "input.csv").tail(8)
    time = pd.date_range(rows["time"].iloc[0], periods=11, freq="2h").as_unit("s").asi8
    found = graph(rows[["flow", "heat"]].to_numpy()[None], time=time[None])[0][0]
    answer = read_json(folder / "answers.json")["command"]
    expected = pd.DataFrame(answer["cells"], columns=answer["columns"])[["flow", "heat"]]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["saved_series", "saved_panel"])
def test_a_forecaster_of_format_1_gives_what_its_release_answered(tmp_path, name):
    folder = FIXTURES / "format_1" / "models" / name
    graph, rows = Exported(folder, tmp_path / "model.onnx", level=0.8), pd.read_csv(folder / "input.csv")
    if "series" in rows:
        series = [one for _, one in rows.groupby("series", sort=False)]
    else:  # an hour has no row
        series = [rows.set_index(pd.to_datetime(rows["time"])).asfreq("h").tail(12)]
    found = np.concatenate([graph(one[graph.metadata["columns"]].to_numpy()[None])[1][0] for one in series])
    answer = read_json(folder / "answers.json")["command"]
    expected = pd.DataFrame(answer["cells"], columns=answer["columns"])
    for place, suffix in enumerate(("_lower", "", "_upper")):
        wanted = expected[[target + suffix for target in graph.metadata["targets"]]]
        np.testing.assert_allclose(found[..., place], wanted, rtol=1e-5)
