import shutil

import numpy as np
import pandas as pd
import pytest
import torch

import vi2d
from vi2d.cli import main
from vi2d.runs.pretrain import pretrain, recipe_for
from vi2d.tasks.forecast.pretrained.corpus import Corpus, Source
from vi2d.tasks.forecast.pretrained.network import Pretrained
from vi2d.tasks.forecast.pretrained.objective import batch_loss
from vi2d.tasks.forecast.pretrained.sizes import Sizes
from vi2d.tasks.forecast.pretrained.storage import fill_pretrained, read_sizes
from vi2d.training.loop import Hooks, Stopped

# One worker compiles the simulator.
pytestmark = pytest.mark.xdist_group("pretraining")
TINY = {"sizes.width": 8, "sizes.depth": 1, "sizes.hidden": 8, "train.steps": 6, "train.batch_size": 16}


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
        ({"out": "x", "pretrained": "vi2d-base"}, "whose sizes then hold"),
    ],
)
def test_a_mistake_is_named_before_any_work(keys, message, capsys, tmp_path):
    assert main(words(keys)) == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "x").exists()


def test_a_real_series_is_cut_so_that_its_truth_follows_its_past():
    corpus = Corpus([Source([np.arange(500.0)], 0, 0, 0)], real_share=1)
    batches = [corpus.batch(32, np.random.default_rng(seed)) for seed in range(4)]
    for question, truth in (batch for batch in batches if batch.question.n_channels == 1):
        last = np.nanmax(question.values - np.arange(1 - question.values.shape[1], 1), axis=1, keepdims=True)
        np.testing.assert_array_equal(truth, last + 1 + question.steps)
    assert any(batch.question.n_channels == 1 for batch in batches)


def test_the_shipped_weights_beat_their_own_start_on_series_they_never_saw():
    batches = [Corpus([], 0).batch(128, np.random.default_rng(seed)) for seed in range(4)]
    shipped = Pretrained(read_sizes("vi2d-base"))
    fill_pretrained(shipped, "vi2d-base")
    with torch.no_grad():
        trained, start = (
            sum(batch_loss(network, batch) for batch in batches) for network in (shipped, Pretrained(Sizes()))
        )
    assert trained < 0.95 * start
