import shutil

import numpy as np
import pandas as pd
import pytest
import torch

import vi2d
from vi2d.cli import main
from vi2d.heads.quantiles import LEVELS
from vi2d.runs.pretrain import pretrain, recipe_for
from vi2d.tasks.forecast.losses import pinball
from vi2d.tasks.forecast.pretraining.corpus import Corpus, CorpusSource
from vi2d.tasks.forecast.pretraining.objective import Pretrained, packed
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.tasks.forecast.pretraining.storage import fill_pretrained, read_sizes
from vi2d.training.loop import Hooks, Stopped
from vi2d.weights import DEFAULT, folder_of

# One worker compiles the simulator.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("pretraining")]
TINY = {"sizes.width": 8, "sizes.depth": 1, "sizes.hidden": 8, "train.steps": 6, "train.batch_size": 4}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def words(keys):
    return ["pretrain", *(f"{key}={value}" for key, value in (TINY | keys).items())]


def weights(folder):
    return (folder / "forecaster.safetensors").read_bytes()


def sales(seed=0):
    months = pd.date_range("2015-01-01", periods=60, freq="MS", name="month")
    return pd.DataFrame(np.random.default_rng(seed).normal(0, 1, (60, 3)).cumsum(0) + 50, months, list("abc"))


def test_a_stopped_recipe_ends_with_the_weights_of_an_unbroken_one(tmp_path):
    steps = []
    hooks = Hooks(on_step=lambda done, *_: steps.append(done), should_stop=lambda: len(steps) == 3)
    with pytest.raises(Stopped):
        pretrain(recipe_for(TINY | {"out": "broken"}), hooks, print)
    pretrain(recipe_for(TINY | {"out": "broken"}), Hooks(on_step=hooks.on_step), print)
    assert steps == [1, 2, 3, 4, 5, 6]
    assert main(words({"out": "whole"})) == 0
    assert weights(tmp_path / "broken") == weights(tmp_path / "whole")


def test_a_users_corpus_changes_the_weights_and_a_changed_one_is_refused(tmp_path, capsys):
    sales().to_csv("sales.csv")
    assert main(words({"out": "own", "corpus": "sales.csv"})) == main(words({"out": "simulated"})) == 0
    assert weights(tmp_path / "own") != weights(tmp_path / "simulated")
    sales(1).to_csv("sales.csv")
    assert main(words({"out": "own", "corpus": "sales.csv"})) == 2
    assert "checksum" in capsys.readouterr().err


def test_a_saved_model_needs_its_pretrained_folder_no_more(tmp_path):
    assert main(words({"out": "own"})) == 0
    model = vi2d.Forecaster(horizon=6, max_steps=3, pretrained="own").fit(sales())
    assert not model.predict().equals(vi2d.Forecaster(horizon=6, max_steps=3).fit(sales()).predict())
    model.save("saved")
    assert vi2d.load_backbone("own").output_shape.width == 8
    shutil.rmtree(tmp_path / "own")
    pd.testing.assert_frame_equal(vi2d.load("saved").predict(), model.predict())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Say where the weights go"),
        ({"out": "x", "corpus": "etth1"}, "a benchmark with test rows"),
        ({"out": "x", "corpus": "absent.csv"}, "absent.csv"),
        ({"out": "x", "real_share": 0.5}, "need a corpus"),
        ({"out": "x", "sizes.widht": 4}, "sizes.width"),
        ({"out": "x", "pretrained": "vi2d-base"}, "has the sizes of those weights"),
    ],
)
def test_a_mistake_is_named_before_any_work(keys, message, capsys, tmp_path):
    assert main(words(keys)) == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "x").exists()


def test_the_truth_of_a_real_series_lies_its_lead_after_its_origin(monkeypatch):
    monkeypatch.setattr("vi2d.tasks.forecast.pretraining.corpus.BREAK_SHARE", 0)
    corpus, random = (
        Corpus([CorpusSource([np.arange(500.0)], 0, 0, 0)], real_share=1),
        np.random.default_rng(0),
    )
    tables = [table for _ in range(20) if len((table := corpus.draw(random)).values) == 1]
    rows, queries, truth = packed(tables, random, torch.device("cpu"))
    missed = truth - rows.values[queries.origins, None] - queries.leads
    assert missed.isfinite().sum() > 100
    assert not missed.nan_to_num().any()


def test_the_shipped_weights_beat_their_own_start_on_series_they_never_saw():
    corpus, random = Corpus([], 0), np.random.default_rng(0)
    rows, queries, truth = packed([corpus.draw(random) for _ in range(60)], random, torch.device("cpu"))
    fill_pretrained((shipped := Pretrained(read_sizes(DEFAULT))).backbone, shipped.head, DEFAULT)
    with torch.no_grad():
        trained, start = (
            pinball(truth[..., None] - network(rows, queries).values, LEVELS)
            for network in (shipped, Pretrained(Sizes()))
        )
    assert (trained / start)[start > 0].log().clamp(-2, 2).mean() < np.log(0.85)


def test_released_keys_and_weights_still_pretrain(capsys):
    assert main(["pretrain", "pretrained=vi2d-base", "train.steps=1", "train.batch_size=2", "out=on"]) == 0
    assert f"starts from {DEFAULT}" in " ".join(capsys.readouterr().out.split())
    assert main(words({"out": "patches", "sizes.patch": 8})) == 0


def test_a_folder_of_the_earlier_network_is_kept_if_finished_and_else_begun_again(tmp_path, capsys):
    for name in ("finished", "stopped"):
        folder = shutil.copytree(folder_of("vi2d-base"), tmp_path / name)
        (folder / "recipe.json").write_text(
            '{"format": 1, "recipe": {"corpus": [], "seed": 0, "sizes.patch": 4}}'
        )
    (folder / "forecaster.json").rename(folder / "training.checkpoint")
    assert main(words({"out": "finished"})) == main(words({"out": "stopped"})) == 0
    assert weights(tmp_path / "finished") == weights(folder_of("vi2d-base")) != weights(folder)
    assert "begins again" in " ".join(capsys.readouterr().out.split())
