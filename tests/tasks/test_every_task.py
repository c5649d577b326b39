import copy
import re
from pathlib import Path

import numpy as np
import pytest
import torch

import vi2d
from tests.backbones.probes import SIGHTED
from tests.tasks.synthetic import SPLITS, fit, swinging_split
from vi2d.runs.saved import SavedModel, save_model
from vi2d.tasks import list_tasks, task_class
from vi2d.tasks.anomaly.scorer.state import State

every_task = pytest.mark.parametrize("name", list_tasks())


def scrambled_test_data(name, split):
    split, random = copy.deepcopy(split), np.random.default_rng(1)
    if name == "anomaly":
        split.test.labels = ~split.test.labels
        arrays = [split.test.values]
    elif name in ("long_forecast", "imputation"):
        arrays = [split.table.values[split.validation_end :]]
    elif name in ("forecast", "short_forecast"):
        arrays = [table.values[end:] for table, end in zip(split.panel.tables, split.ends, strict=True)]
    else:
        split.test.labels = ["7"] * len(split.test.labels)
        arrays = split.test.values
    for values in arrays:
        values += 100 * random.normal(size=values.shape)
    return split


def assert_beats_a_constant(name, task, model, history, split):
    metrics = task.evaluate(model, split)[0].metrics
    if name == "anomaly":
        scaled = model.readings(split.train.values, None).scaled
        rebuilt = model.predictor(scaled, State())[0]
        assert np.mean((scaled - rebuilt) ** 2) < 0.7 * scaled.var(0).mean()
        assert task.evaluate(model, split)[0].variants["live"]["event_recall"] == metrics["event_recall"] == 1
    elif name == "long_forecast":
        assert metrics["mse"] < 0.5  # the scaled series has a variance of 1
    elif name in ("forecast", "short_forecast"):
        truth = np.stack([table.values[-3:, 0] for table in split.panel.tables])
        means = np.array([[table.values.mean()] for table in split.training.tables])
        assert metrics["smape"] < 0.7 * np.mean(200 * abs(truth - means) / (truth + means))
    elif name == "imputation":
        assert metrics["mse"] < 0.7 * task.evaluate(model, split)[0].baselines["interpolation"]["mse"]
    elif name == "regression":
        assert metrics["r2"] > 0.7
    else:
        assert metrics["accuracy"] > 0.9
    assert history.best_step > 0


@pytest.mark.slow
@every_task
@pytest.mark.parametrize("backbone", SIGHTED)
def test_every_backbone_learns_every_task(name, backbone):
    keys = {
        "backbone": backbone,
        "train.steps": 50,
        "train.lr": 5e-3,
        "train.batch_size": 16,
        "train.validations": 1,
    }
    if name in ("long_forecast", "imputation", "regression"):
        keys["task.linear_path"] = False
    if name == "anomaly":
        keys["task.masked_steps"] = 2
    split = swinging_split() if name == "anomaly" else SPLITS[name]()
    assert_beats_a_constant(name, *fit(name, split, keys), split)


@pytest.mark.slow
@every_task
@pytest.mark.parametrize("backbone", vi2d.list_backbones())
def test_every_pair_runs_on_one_channel_and_a_prime_length(name, backbone):
    length_key = f"task.{task_class(name).length_key}"
    split = SPLITS[name](channels=1)
    task, model, _ = fit(name, split, {"backbone": backbone, length_key: 13, "train.steps": 1})
    assert np.isfinite(task.evaluate(model, split)[0].metrics[task.headline])


@pytest.mark.slow
@every_task
def test_the_auxiliary_loss_reaches_the_optimiser(name):
    split, keys = SPLITS[name](), {"backbone": "decompssm", "train.steps": 1}
    with_loss = fit(name, split, keys)[2].curve[-1][1]
    without = fit(name, split, keys | {"backbone.aux_loss": False})[2].curve[-1][1]
    assert with_loss > without + 1e-3


@pytest.mark.slow
@every_task
def test_test_data_changes_no_weight_scale_or_threshold(name):
    split = SPLITS[name]()
    task, model, _ = fit(name, split)
    other_split = scrambled_test_data(name, split)
    other_task, other, _ = fit(name, other_split)
    results = task.evaluate(model, split)[0], other_task.evaluate(other, other_split)[0]
    assert results[0].metrics != results[1].metrics
    assert model.learned == other.learned
    torch.testing.assert_close(model.state_dict(), other.state_dict(), rtol=0, atol=0, equal_nan=True)


@pytest.mark.slow
@every_task
def test_metrics_do_not_depend_on_the_evaluation_batch_size(name):
    split = SPLITS[name]()
    task, model, _ = fit(name, split)
    figures = []
    for batch_size in (1, 4, 1000):
        model.config.train.eval_batch_size = batch_size
        figures.append(task.evaluate(model, split)[0].metrics)
    assert figures[0] == pytest.approx(figures[2], rel=1e-4)
    assert figures[1] == pytest.approx(figures[2], rel=1e-4)


@pytest.mark.slow
@every_task
def test_a_saved_model_scores_as_the_trained_one(name, tmp_path):
    split = SPLITS[name]()
    task, model, _ = fit(name, split)
    save_model(tmp_path, "one", model)
    assert (
        task.evaluate(SavedModel(tmp_path).model(), split)[0].metrics
        == task.evaluate(model, split)[0].metrics
    )


@every_task
def test_mixed_precision_trains(name):
    history = fit(name, SPLITS[name](), {"train.precision": "bf16", "train.steps": 2})[2]
    assert np.isfinite(history.curve[-1][1])


def test_no_model_file_mentions_a_task():
    folders = [Path(module.__file__).parent for module in (vi2d.backbones, vi2d.layers)]
    sources = [path for folder in folders for path in folder.glob("*.py")]
    assert len(sources) > 10
    assert [
        path.name
        for path in sources
        if re.search(f"[\"']({'|'.join(list_tasks())})[\"']|vi2d.tasks", path.read_text())
    ] == []
