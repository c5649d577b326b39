from pathlib import Path

import pytest

from tests.backbones.probes import WITH_PRESETS
from vi2d import UserError, configs
from vi2d.runs.compose import build_config, compose
from vi2d.runs.keys import flatten, parse_arguments, read_yaml
from vi2d.tasks import list_tasks


def composed(line):
    return compose(parse_arguments(line.split()))


@pytest.mark.parametrize("task", list_tasks())
@pytest.mark.parametrize(("backbone", "preset"), WITH_PRESETS)
def test_every_shipped_config_loads_and_rebuilds_itself(task, backbone, preset):
    config = compose({"task": task, "backbone": backbone, "preset": preset})
    assert build_config(flatten(config.to_dict())) == config


def test_every_data_set_entry_of_the_preset_loads():
    preset = read_yaml(Path(configs.__file__).parent / "preset" / "paper.yaml")
    entries = [
        (backbone, *name.split("/")) for backbone, names in preset.items() for name in names if "/" in name
    ]
    assert entries
    for backbone, task, data in entries:
        general = compose({"task": task, "backbone": backbone, "preset": "paper"})
        special = compose({"task": task, "backbone": backbone, "preset": "paper", "data": data.upper()})
        assert (special.backbone, special.task) != (general.backbone, general.task)


def test_keys_win_over_the_users_file_which_wins_over_the_preset(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "task: {name: long_forecast, lookback: 48}\ntrain: {lr: 1e-2}\ndata: {label: on}"
    )
    config = composed(f"config={tmp_path / 'mine.yaml'} backbone=sst preset=paper train.lr=0.5")
    assert (config.train.lr, config.task.lookback, config.train.batch_size) == (0.5, 48, 128)
    assert config.data.label == "on"


def test_another_head_does_not_inherit_the_default_heads_options():
    assert composed("task=short_forecast head=linear").head.options == {"dropout": 0.0}


def test_steps_replace_a_presets_epochs():
    train = composed("task=long_forecast backbone=sst preset=paper train.steps=7").train
    assert (train.steps, train.epochs) == (7, None)


@pytest.mark.parametrize("text", ["007", "1e3", "no", "${oc.env:HOME}", "???", "a=b", "#1"])
def test_text_stays_as_typed(text):
    config = composed(f"task=long_forecast data={text} data.time={text} data.target={text}")
    assert (config.data.source, config.data.time, config.data.target) == (text, text, [text])


def test_lists_and_nulls_are_read():
    config = composed(
        "task=anomaly data.entities=[machine-1-2,007] backbone.long_step=[0.2,1] train.validations=null"
    )
    assert config.data.entities == ["machine-1-2", "007"]
    assert config.backbone.options["long_step"] == (0.2, 1.0)
    assert config.train.validations is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("data=demo", "Choose a task"),
        ("tsk=anomaly", "Did you mean 'task'"),
        ("task=anomoly", "Did you mean 'anomaly'"),
        ("task=anomaly backbone=s2xt", "Did you mean 's2tx'"),
        ("task=anomaly train.epoch=1", "Did you mean 'train.epochs'"),
        ("task=anomaly lr=1", "Did you mean 'train.lr'"),
        ("task=anomaly task.horizon=3", "Unknown key 'task.horizon'"),
        ("task=anomaly backbone.router=false", "Unknown key 'backbone.router'"),
        ("task=anomaly train.epochs=many", "must be a whole number"),
        ("task=anomaly train.epochs=1.5", "must be a whole number"),
        ("task=anomaly train.lr=${oc.env:HOME}", "must be a number"),
        ("task=anomaly train.lr=nan", "above 0"),
        ("task=anomaly task.false_alarm_rate=5", "must lie from 0 to 0.5"),
        ("task=anomaly seed=-1", "at least 0"),
        ("task=anomaly seed=1 seed=2", "given twice"),
        ("task=anomaly freeze=true", "pretrained="),
        ("task=anomaly preset=papr", "Did you mean 'paper'"),
        ("task=anomaly head=nowhere.Head", "Could not import"),
        ("task=anomaly config=nowhere.yaml", "Could not read"),
        ("task=classification protocol=published", "Choose from: strict"),
        ("anomaly", "key=value"),
    ],
)
def test_a_mistake_is_named(line, message):
    with pytest.raises(UserError, match=message):
        composed(line)


def test_ssts_short_expert_reads_the_whole_case_except_in_the_papers_preset():
    configs = [composed(f"task=classification backbone=sst {more}") for more in ("", "preset=paper")]
    assert [config.backbone.options["short_fraction"] for config in configs] == [1.0, 0.5]


def test_a_tasks_defaults_for_one_backbone_yield_to_the_users_keys():
    lines = ("task=long_forecast", "task=regression", "task=regression backbone.short_fraction=0.25")
    found = [composed(f"{line} backbone=sst").backbone.options["short_fraction"] for line in lines]
    assert found == [0.5, 1.0, 0.25]
