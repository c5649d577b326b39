"""`vi2d.save_backbone`, and what `pretrained` does with a backbone."""

import copy
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import vi2d
from tests.backbones.probes import build, noise
from tests.estimators.samples import cases, readings
from vi2d.runs.runner import run

FIXTURE = Path(__file__).parent / "fixtures/backbone_1"
LABELS = [0, 1] * 4
SOFT = nn.Softsign()


class Plain(vi2d.Backbone):
    def __init__(self, n_channels, length, width=4, *, activation=nn.GELU, last=SOFT, limit=float("inf")):
        super().__init__()
        self.layers, self.limit = nn.Sequential(nn.LazyLinear(width), activation(), last), limit
        self.output_shape = vi2d.EncodingShape(1, length, width)

    def encode(self, series, mask):
        return vi2d.Encoding(self.layers(series).clamp(max=self.limit)[:, None])


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr("vi2d.backbones._registered", {"plain": Plain})


def same_state(first, second):
    pairs = zip(first.state_dict().values(), second.state_dict().values(), strict=True)
    return all(torch.equal(*pair) for pair in pairs)


@pytest.mark.parametrize("name", vi2d.list_backbones())
def test_a_saved_backbone_encodes_the_same_and_starts_an_estimator(name, tmp_path):
    backbone, series = build(name, 2, 12, width=np.int64(8)), noise(3, 12, 2)
    folder = vi2d.save_backbone(backbone, tmp_path / "saved")
    assert torch.equal(vi2d.load_backbone(folder)(series).tokens, backbone(series).tokens)
    model = vi2d.Classifier(pretrained=folder, freeze=True, max_steps=2).fit(cases(LABELS), LABELS)
    assert torch.equal(model.model_.network.backbone(series).tokens, backbone(series).tokens)
    assert model.notes_ == []


def test_the_stored_backbone_encodes_as_it_did():
    expected = json.loads((FIXTURE / "answers.json").read_text())
    tokens = vi2d.load_backbone(FIXTURE)(torch.tensor(expected["series"])).tokens
    torch.testing.assert_close(tokens, torch.tensor(expected["tokens"]), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    "wrap",
    [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one)), nn.DataParallel],
    ids=["copy", "pickle", "parallel"],
)
def test_a_backbone_built_by_hand_is_saved_also_as_a_copy_or_wrapped(wrap, tmp_path):
    backbone, series = Plain(2, 5, 3), noise(1, 5, 2)
    expected = backbone(series).tokens
    vi2d.save_backbone(build("vi2d"), tmp_path)
    vi2d.save_backbone(wrap(backbone), tmp_path)
    assert torch.equal(vi2d.load_backbone(tmp_path)(series).tokens, expected)


def test_a_class_given_as_an_option_is_imported_only_with_consent(tmp_path):
    settings = {"backbone.activation": nn.Tanh}
    model = vi2d.Classifier(backbone="plain", max_steps=2, settings=settings).fit(cases(LABELS), LABELS)
    whole = model.save(tmp_path / "whole")
    for folder in (whole, vi2d.save_backbone(model.model_.network.backbone, tmp_path / "alone")):
        with pytest.raises(vi2d.UserError, match=r"backbone\.activation is torch\..*allow_import=True"):
            vi2d.load_backbone(folder)
        assert isinstance(vi2d.load_backbone(folder, allow_import=True).layers[1], nn.Tanh)
        with pytest.raises(vi2d.UserError, match="give that again"):
            vi2d.Classifier(pretrained=folder).fit(cases(LABELS), LABELS)
        vi2d.Classifier(pretrained=folder, max_steps=1, settings=settings).fit(cases(LABELS), LABELS)
    with pytest.raises(vi2d.UserError, match="allow_import=True"):
        vi2d.load(whole)
    loaded = vi2d.load(whole, allow_import=True)
    np.testing.assert_array_equal(*(each.predict_proba(cases(LABELS)) for each in (model, loaded)))


def test_defaults_that_json_cannot_hold_do_not_stop_a_run(tmp_path):
    readings().to_csv(tmp_path / "rows.csv")
    keys = {"task": "imputation", "data": tmp_path / "rows.csv", "task.window": 8, "train.max_steps": 1}
    folder = run(keys | {"backbone": "plain", "out": tmp_path / "run"}).folder
    backbone = vi2d.load(folder).model_.network.backbone
    assert (type(backbone.layers[1]), backbone.limit) == (nn.GELU, float("inf"))


@pytest.mark.parametrize("limit", [-float("inf"), {"upper": [1, float("inf")]}])
def test_options_that_are_no_plain_keys_come_back_as_they_were(limit, tmp_path):
    backbone = Plain(2, 5, limit=limit)
    backbone.layers(noise(1, 5, 2))
    assert vi2d.load_backbone(vi2d.save_backbone(backbone, tmp_path)).limit == limit


def changed():
    backbone = build("vi2d")
    backbone.extra = nn.Linear(1, 1)
    return backbone


def local():
    class Local(Plain):
        pass

    return Local(2, 5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nn.Sequential(build("vi2d")), "backbone alone"),
        (lambda: Plain(2, 5, last=nn.Tanh()), "backbone.last is of type Tanh"),
        (lambda: Plain(2, 5), "lazy weight"),
        (changed, "changed after it was built"),
        (local, "top level of a module"),
    ],
)
def test_what_would_not_load_again_is_refused_before_anything_is_written(make, message, tmp_path):
    with pytest.raises(vi2d.UserError, match=message):
        vi2d.save_backbone(make(), tmp_path / "saved")
    assert not (tmp_path / "saved").exists()


@pytest.mark.parametrize("name", ["notes.txt", "backbone.json"])
def test_a_users_files_are_never_replaced(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises(vi2d.UserError, match="already holds other files"):
        vi2d.save_backbone(build("vi2d"), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 9', "has format 9"),
        ('"length": 6', '"length": "6"', "damaged"),
        ('"width": 2', '"width": 4', "does not fit"),
        ('"name": "vi2d"', '"name": "this.Backbone"', "allow_import=True"),
    ],
)
def test_a_newer_or_altered_folder_is_refused(old, new, message, tmp_path):
    index = shutil.copytree(FIXTURE, tmp_path / "copy") / "backbone.json"
    index.write_text(index.read_text().replace(old, new))
    with pytest.raises(vi2d.UserError, match=message):
        vi2d.load_backbone(index.parent)


def test_a_backbone_alone_is_no_estimator():
    with pytest.raises(vi2d.UserError, match="backbone alone"):
        vi2d.load(FIXTURE)


@pytest.mark.parametrize("freeze", [True, False])
def test_freezing_keeps_the_statistics_of_batch_norms_too(freeze, tmp_path):
    backbone = build("sst", 2, 12, norm="batch")
    model = vi2d.Classifier(pretrained=vi2d.save_backbone(backbone, tmp_path), freeze=freeze, max_steps=3)
    trained = model.fit(cases(LABELS), LABELS).model_.network.backbone
    assert all(map(torch.equal, backbone.buffers(), trained.buffers())) == freeze
    assert same_state(backbone, trained) == freeze


@pytest.mark.parametrize("estimator", [vi2d.Classifier, vi2d.Regressor])
@pytest.mark.parametrize("name", ["vi2d", "mambaformer", "sst"])
def test_cases_longer_than_a_pretrained_backbone_get_a_note_whose_remedy_works(estimator, name, tmp_path):
    backbone, long = build(name, 2, 12, width=4), cases(LABELS, 60)
    model = estimator(pretrained=vi2d.save_backbone(backbone, tmp_path), freeze=True, max_steps=1)
    (note,) = (note for note in model.fit(long, np.array(LABELS)).notes_ if "only 12 points" in note)
    assert ("task.length=60" in note) == (name != "sst")
    if name != "sst":
        model.set_params(length=60).fit(long, np.array(LABELS))
        assert model.model_.network.length == 60
        assert same_state(model.model_.network.backbone, backbone)
        assert not any("points" in note for note in model.notes_)
