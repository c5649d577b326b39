import json
import os
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import vi2d
from tests import pages
from tests.estimators.samples import cases, predict_on, quick, readings, shops
from vi2d.runs.compose import compose

PAGE = pages.DOCS / "custom-models.md"
PROJECT = pages.DOCS.parent / "scripts" / "examples" / "own_project"
LABELS = [0, 1] * 4


def same_weights(first, second):
    pairs = zip(first.state_dict().values(), second.state_dict().values(), strict=True)
    return all(torch.equal(*pair) for pair in pairs)


@pytest.fixture
def own(tmp_path, monkeypatch):
    """The example's classes as the one module `my_module`, since this checkout has a heads/ too."""
    files = ("convolution.py", "heads/attention.py", "tasks.py")
    code = "".join((PROJECT / file).read_text() for file in files)
    (tmp_path / "my_module.py").write_text(code.replace("from heads.attention import AttentionHead", ""))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("vi2d.backbones._registered", {})
    yield import_module("my_module")
    sys.modules.pop("my_module", None)


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return quick(vi2d.Classifier).fit(cases(LABELS), LABELS).save(tmp_path_factory.mktemp("runs") / "base")


def test_the_page_shows_the_example_project_as_it_is():
    shown = {file: code for _, file, code in pages.blocks(PAGE) if file}
    assert shown == {file: (PROJECT / file).read_text() for file in shown}
    assert len(shown) == 2


@pytest.mark.slow
def test_the_page_runs_in_a_project_with_its_own_heads_and_tasks(tmp_path):
    project = shutil.copytree(PROJECT, tmp_path / "project")
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        [sys.executable, pages.__file__, PAGE], cwd=project, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert same_weights(*(vi2d.load_backbone(project / "runs" / run) for run in ("base", "frozen")))
    assert load_file(project / "runs/frozen/model/0.safetensors")["network.head.queries"].shape[0] == 8
    assert (
        json.loads((project / "runs/conv/metrics.json").read_text())["backbone"] == "convolution.ConvBackbone"
    )


@pytest.mark.parametrize("frozen", [True, False])
def test_a_plain_loop_learns_and_moves_the_backbone_only_if_it_is_not_frozen(own, base, frozen):
    series, targets = torch.from_numpy(cases(LABELS)).float().mT, torch.tensor(LABELS).float()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = own.fit_regression(base, series, targets, frozen=frozen, max_steps=40)
    assert (model(series) - targets).square().mean() < targets.var() / 4
    assert same_weights(model[0], vi2d.load_backbone(base)) == frozen


@pytest.mark.parametrize("freeze", [True, False])
def test_an_estimator_moves_a_pretrained_backbone_only_if_it_is_not_frozen(own, base, freeze):
    model = vi2d.Classifier(head=own.AttentionHead, pretrained=base, freeze=freeze, max_steps=2)
    network = model.fit(cases(LABELS), LABELS).model_.network
    assert isinstance(network.head, own.AttentionHead)
    assert same_weights(network.backbone, vi2d.load_backbone(base)) == freeze


@pytest.mark.parametrize("data", [readings(), shops()], ids=["long", "short"])
def test_a_custom_backbone_and_head_forecast(own, data):
    model = vi2d.Forecaster(backbone="my_module.ConvBackbone", head="my_module.AttentionHead", max_steps=2)
    assert np.isfinite(model.fit(data, fh=[1, 2]).predict()).all(axis=None)
    assert isinstance(model.model_.network.backbone, own.ConvBackbone)


@pytest.mark.parametrize(
    "part", [{"backbone": "my_module.ConvBackbone"}, {"head": "my_module.AttentionHead"}]
)
def test_loading_imports_a_class_only_with_consent(own, tmp_path, part):
    model = vi2d.AnomalyDetector(window=8, max_steps=2, **part).fit(readings())
    folder = model.save(tmp_path / "saved")
    del sys.modules["my_module"]
    attempts = [lambda: vi2d.load(folder), lambda: predict_on(readings(), folder)]
    if "backbone" in part:
        attempts.append(lambda: vi2d.load_backbone(folder))
    else:
        vi2d.load_backbone(folder)
    for attempt in attempts:
        with pytest.raises(vi2d.UserError, match="allow_import=True"):
            attempt()
    assert "my_module" not in sys.modules
    assert vi2d.load(folder, allow_import=True).blame(readings()).equals(model.blame(readings()))
    assert len(predict_on(readings(), folder, allow_import=True)) == len(readings())


def test_a_pretrained_run_never_imports_its_backbone_unasked(own, tmp_path):
    model = vi2d.Classifier(backbone=own.ConvBackbone, max_steps=2).fit(cases(LABELS), LABELS)
    folder = model.save(tmp_path / "saved")
    del sys.modules["my_module"]
    with pytest.raises(vi2d.UserError, match=r"set backbone=my_module\.ConvBackbone"):
        vi2d.Classifier(pretrained=folder).fit(cases(LABELS), LABELS)
    assert "my_module" not in sys.modules


@pytest.mark.parametrize("kind", ["task", "backbone", "head"])
def test_a_bare_class_name_is_told_to_add_its_module(kind):
    with pytest.raises(vi2d.UserError, match=f"Unknown {kind} 'Mine'.* {kind}=module.Class"):
        compose({"task": "anomaly", kind: "Mine"})


def test_a_registered_backbone_trains_and_loads_while_it_is_registered(own, tmp_path, monkeypatch):
    vi2d.register_backbone("conv", own.ConvBackbone)
    model = vi2d.Classifier(backbone="conv", max_steps=2, settings={"backbone.width": 3})
    folder = model.fit(cases(LABELS), LABELS).save(tmp_path / "saved")
    assert vi2d.load_backbone(folder).output_shape.width == 3
    np.testing.assert_array_equal(*(each.predict_proba(cases(LABELS)) for each in (model, vi2d.load(folder))))
    monkeypatch.setattr("vi2d.backbones._registered", {})
    with pytest.raises(vi2d.UserError, match="Unknown backbone 'conv'"):
        vi2d.load(folder)
