import sys
from pathlib import Path

import pytest

import vi2d
from vi2d.cli import main
from vi2d.runs.keys import parse_arguments
from vi2d.runs.resolve import resolve
from vi2d.runs.tune.dimensions import Choices, Range
from vi2d.runs.tune.plan import make_plan
from vi2d.tasks import task_class

ANOMALY = ["task=anomaly", "data=demo"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def space_of(*arguments):
    return make_plan(parse_arguments(list(arguments))).space


def test_the_default_space_follows_the_backbone_and_spares_what_is_fixed():
    space = space_of(*ANOMALY, "backbone=vi2d")
    assert space["train.lr"] == Range(0.001, 0.04)
    assert space["backbone.n_patches"] == Choices([5, 10, 20])
    other = space_of(*ANOMALY, "backbone=decompssm", "train.lr=0.01")
    assert other["backbone.width"] == Choices([32, 64, 128])
    assert not {"train.lr", "backbone.n_patches"} & other.keys()


@pytest.mark.parametrize(
    ("space", "networks"),
    [
        ("backbone.width=8,16", {("vi2d", "bottleneck")}),
        ("train.lr=0.01,0.1", {("vi2d_causal", "next_rows")}),
        ("backbone=vi2d,vi2d_causal", {("vi2d", "bottleneck"), ("vi2d_causal", "bottleneck")}),
    ],
)
def test_a_detectors_trials_share_their_head_and_so_their_loss(space, networks):
    plan = make_plan(parse_arguments([*ANOMALY, f"tune.space.{space}"]))
    ((key, choices),) = plan.space.items()
    configs = [resolve(plan.fixed | keys)[0] for keys in ({}, *({key: value} for value in choices.values))]
    assert {(config.backbone.name, config.head.name) for config in configs} == networks


def test_pretrained_weights_keep_their_backbone(monkeypatch, capsys):
    vi2d.save_backbone(vi2d.create_backbone("vi2d", n_channels=2, length=24), "weights")
    keys = ["task=forecast", "data=demo", "task.horizon=4"]
    assert main(["tune", *keys, "pretrained=weights", "tune.space.backbone.width=8,32"]) == 2
    assert "decides the backbone" in capsys.readouterr().err

    monkeypatch.setattr(task_class("forecast"), "starts_from", "weights")
    assert list(space_of(*keys)) == ["train.lr", "train.weight_decay", "head.dropout"]
    assert "backbone.width" in space_of(*keys, "backbone.depth=2")
    plan = make_plan(parse_arguments([*keys, "tune.space.backbone.width=8,32"]))
    assert any("the weights of weights are not used" in note for note in plan.notes)


def test_a_space_is_read_alike_from_keys_and_from_a_file():
    Path("mine.yaml").write_text(
        "tune:\n  space:\n    train: {lr: 1e-4..1e-2, steps: 10..50}\n    backbone.width: [8, x2]\n"
        "    backbone.branches: [[long], [long, short]]\n"
    )
    typed = [
        "train.lr=1e-4..1e-2",
        "train.steps=10..50",
        "backbone.width=[8,x2]",
        "backbone.branches=[long],[long,short]",
    ]
    space = space_of(*ANOMALY, "config=mine.yaml")
    assert space == space_of(*ANOMALY, *(f"tune.space.{one}" for one in typed))
    assert {key: str(dimension) for key, dimension in space.items()} == {
        "backbone.branches": "[long],[long,short]",
        "backbone.width": "8,32",
        "train.lr": "0.0001..0.01",
        "train.steps": "10..50",
    }
    assert (space["train.lr"].is_logarithmic, space["train.steps"].is_logarithmic) == (True, False)
    assert space.keys() - space_of(*ANOMALY, "config=mine.yaml", "train.lr=0.1").keys() == {"train.lr"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("tune.space.task.window=50,100", "what the validation loss measures"),
        ("tune.space.seed=0,1", "what the validation loss measures"),
        ("tune.space.data.test_fraction=0.2,0.3", "what the validation loss measures"),
        (
            "task=long_forecast data=pems03 tune.space.task.lookback=48,96",
            "what the validation loss measures",
        ),
        ("tune.space.task.smoothing=1..5", "does not depend on it"),
        ("tune.space.train.eval_batch_size=4,8", "does not change the model"),
        ("train.lr=0.1 tune.space.train.lr=0.1,0.2", "both fixed and searched"),
        ("tune.space.train.rl=0.1,0.2", "Did you mean 'train.lr'"),
        ("tune.space.train.lr=0.1", "needs several values"),
        ("tune.space.train.lr=0.1..0.01", "empty range"),
        ("tune.space.train.lr=0..1", "must be above 0"),
        ("tune.space.train.steps=x1,x2", "not a number"),
        ("tune.space.backbone.pooling=mean,mode", "'mode'"),
        ("tune.minuets=3", "Did you mean 'tune.minutes'"),
        ("tune.minutes=0", "must be above 0"),
        ("task=classification data=demo train.patience=2", "add task.validation=0.2"),
    ],
)
def test_a_mistake_is_refused_before_any_work(keys, message, capsys):
    assert main(["tune", *([] if "task=" in keys else ANOMALY), *keys.split(), "out=out"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_without_optuna_the_error_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "optuna", None)
    assert main(["tune", *ANOMALY]) == 2
    assert "the extra `tune`" in capsys.readouterr().err
