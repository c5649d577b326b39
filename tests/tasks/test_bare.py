"""`preset=bare`, and the two controls."""

import inspect

import numpy as np
import pytest
import torch

import vi2d
from tests.tasks.synthetic import SMALL, SPLITS, case_split, fit
from vi2d.backbones import backbone_class
from vi2d.data import Cases, CaseSplit
from vi2d.runs.resolve import resolve
from vi2d.runs.runner import run
from vi2d.runs.saved import SavedModel, save_model
from vi2d.tasks.classification.fitting import budget
from vi2d.tasks.network import part_class

every_task = pytest.mark.parametrize("name", vi2d.list_tasks())
TRAINED = {"train.steps": 60, "train.lr": 1e-2, "train.batch_size": 16, "train.ema": 0}


class Mine(backbone_class("control_linear")):
    def __init__(self, n_channels, length):
        super().__init__(n_channels, length, width=4)


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr("vi2d.backbones._registered", {})


def fit_bare(name, split, keys):
    return fit(
        name, split, {"preset": "bare"} | keys | ({"head": "mlp"} if "head.hidden" in SMALL[name] else {})
    )


def result_under(name, backbone, split=None):
    split = split or SPLITS[name]()
    task, model, _ = fit_bare(name, split, TRAINED | {"backbone": backbone})
    return task, model, task.evaluate(model, split)[0]


@every_task
def test_every_backbone_gets_the_same_settings_a_users_own_too(name, registry):
    vi2d.register_backbone("mine", Mine)
    found = []
    for backbone in [*vi2d.list_backbones(), f"{__name__}.Mine"]:
        config, weights = resolve({"task": name, "preset": "bare", "backbone": backbone})
        defaults = inspect.signature(part_class("backbone", backbone)).parameters
        assert weights is None
        assert all(value == defaults[key].default for key, value in config.backbone.options.items())
        found.append(config.to_dict() | {"backbone": None})
    assert all(settings == found[0] for settings in found)


def test_the_steps_do_not_follow_a_backbones_tokens():
    keys = {"preset": "bare", "task.length": 4000, "train.steps": 1, "train.batch_size": 1}
    models = (
        fit("classification", case_split(), keys | {"backbone": one})[1] for one in ("sst", "vi2d_causal")
    )
    assert len({budget(500, model) for model in models}) == 1


@pytest.mark.slow
@every_task
def test_the_blind_control_does_no_better_than_a_constant_and_the_linear_one_learns(name):
    (task, model, blind), (_, _, linear) = (
        result_under(name, f"control_{one}") for one in ("blind", "linear")
    )
    assert task.additions(model) == []
    own, other = (result.metrics[task.headline] for result in (blind, linear))
    if name == "anomaly":
        assert own <= blind.baselines["zscore"]["auc_pr"] + 0.02
    elif name == "classification":
        assert blind.metrics["balanced_accuracy"] == blind.baselines["majority"]["balanced_accuracy"]
        assert other > 0.9
    elif name == "imputation":
        assert own > 0.8  # the scaled series has a variance of 1
        assert other < 0.7 * own
    else:
        constant = blind.baselines["mean" if name == "regression" else "window_mean"][task.headline]
        assert own > 0.93 * constant
        assert other < 0.8 * constant


def test_a_cases_duration_reaches_no_bare_classifier():
    cases = Cases([np.zeros((length, 1)) for length in [10, 30] * 10], ["x"], ["short", "long"] * 10)
    assert result_under("classification", "vi2d", CaseSplit(cases, cases))[2].metrics["accuracy"] == 0.5


@every_task
def test_a_bare_model_is_saved_whole(name, tmp_path):
    task, model, _ = fit_bare(name, split := SPLITS[name](), {"train.steps": 2})
    save_model(tmp_path, "one", model)
    figures = (task.evaluate(one, split)[0].metrics for one in (model, SavedModel(tmp_path).model()))
    assert next(figures) == next(figures)


@pytest.mark.parametrize(("preset", "additions"), [("bare", 0), (None, 2)])
def test_a_run_records_its_size_and_its_additions(preset, additions, tmp_path):
    keys = {
        "task": "classification",
        "data": "demo",
        "preset": preset,
        "train.max_steps": 1,
        "out": str(tmp_path),
    }
    summary, network = run(keys).summary, vi2d.load(tmp_path).model_.network
    assert summary["parameters"] == len(torch.nn.utils.parameters_to_vector(network.parameters()))
    assert len(summary["additions"]) >= additions if additions else summary["additions"] == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"task": "forecast", "train.max_steps": 0}, "train.max_steps must be positive"),
        ({"task": "forecast", "task.holidays": "US", "task.horizon": 3}, "reads no calendar"),
        ({"task": "imputation", "task.linear_path": True}, "has no effect"),
    ],
)
def test_a_key_that_would_be_ignored_is_refused(keys, message, tmp_path):
    with pytest.raises(vi2d.UserError, match=message):
        run({"preset": "bare", "data": "demo", "out": str(tmp_path), **keys})


@pytest.mark.slow
@every_task
@pytest.mark.parametrize("taken", ["vi2d_causal", "control_linear"])
def test_a_program_that_registered_a_newer_name_trains_its_own_class(name, taken, registry):
    vi2d.register_backbone(taken, Mine)
    networks = (
        fit(name, SPLITS[name](), {"train.steps": 1} | keys)[1].network for keys in ({"backbone": taken}, {})
    )
    assert [type(network.backbone) is Mine for network in networks] == [True, False]
