import json
import pickle
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import torch

import vi2d
from tests.apple_gpu import AppleGpu
from tests.estimators.samples import cases, quick
from vi2d.cli import main
from vi2d.runs.predict import predict_file
from vi2d.runs.sweep.grid import expand
from vi2d.runs.sweep.jobs import make_plan
from vi2d.training.devices import device_type
from vi2d.training.processes import launched
from vi2d.training.seeding import seeded

RUN = ["task=classification", "data=demo", "train.max_steps=1", "backbone.width=4"]
LABELS = [0, 1] * 3
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def machine(monkeypatch):
    """Makes PyTorch, and Accelerate by itself, find these devices."""
    monkeypatch.delenv("ACCELERATE_TORCH_DEVICE")

    def with_devices(*kinds):
        monkeypatch.setattr("accelerate.PartialState.default_device", torch.device((*kinds, "cpu")[0]))
        for kind in ("cuda", "mps"):
            monkeypatch.setattr(f"torch.{kind}.is_available", lambda kind=kind: kind in kinds)

    return with_devices


def test_the_default_is_cuda_where_present_unless_the_launcher_says_cpu(machine, monkeypatch):
    machine("cuda")
    assert (device_type(None), device_type("auto"), device_type("cpu")) == ("cuda", "cuda", "cpu")
    monkeypatch.setenv("ACCELERATE_USE_CPU", "True")
    assert (device_type(None), device_type("cuda")) == ("cpu", "cuda")


def test_the_suites_own_setting_keeps_training_on_the_cpu_beside_a_gpu(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("accelerate.PartialState.default_device", torch.device("cuda"))
    with launched() as processes:
        assert processes.device.type == "cpu"


@pytest.mark.parametrize(
    ("present", "asked", "used"), [("mps", None, "cpu"), ("mps", "mps", "mps"), ("cuda", "cpu", "cpu")]
)
def test_accelerate_gets_the_chosen_device_and_not_its_own_favourite(machine, present, asked, used):
    machine(present)
    with launched(device=asked) as processes:
        assert processes.device.type == used


def test_the_generator_of_an_apple_gpu_is_seeded_and_put_back(monkeypatch):
    generator = torch.Generator()
    methods = {"get_rng_state": generator.get_state, "set_rng_state": generator.set_state}
    mps = Mock(manual_seed=generator.manual_seed, **methods)
    monkeypatch.setattr("torch.get_device_module", lambda device: mps)
    draws = []
    for callers_seed in (1, 2):
        generator.manual_seed(callers_seed)
        with seeded(7, device=torch.device("mps")):
            draws.append(torch.rand((), generator=generator))
        assert generator.initial_seed() == callers_seed
    assert draws[0] == draws[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["format_2/models/detector", "format_3/models/detector", "format_3/models/panel_with_inputs"]
)
def test_a_model_answers_alike_on_an_apple_gpu_which_has_no_float64(machine, name):
    machine("mps")
    folder = FIXTURES / name
    expected, _ = predict_file(folder, folder / "input.csv")
    with AppleGpu() as device:
        found, _ = predict_file(folder, folder / "input.csv", reading={"device": "mps"})
    assert device.n_tensors > 100
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)


@pytest.mark.parametrize("command", ["run", "sweep"])
@pytest.mark.parametrize(
    ("name", "message"),
    [("cuda", "finds no such device"), ("gpu", "auto, cpu, cuda, mps"), ("cuda:1", "CUDA_VISIBLE_DEVICES=1")],
)
def test_a_device_that_is_not_there_fails_before_any_work(machine, command, name, message, tmp_path, capsys):
    machine()
    assert main([command, *RUN, f"device={name}", f"out={tmp_path / 'out'}"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_nothing_that_a_run_stores_asks_for_its_device(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *RUN, "device=cpu"]) == main(["run", *RUN]) == 0
    (folder,) = (tmp_path / "runs").iterdir()
    assert json.loads((folder / "metrics.json").read_text())["device"] == "cpu"
    assert "device" not in (folder / "config.yaml").read_text() + (folder / "model/config.json").read_text()


def test_a_sweep_hands_the_device_to_jobs_of_the_same_names():
    keys = dict(word.split("=") for word in RUN)
    plain, chosen = (make_plan(expand(keys | more)) for more in ({}, {"device": "cpu"}))
    assert [chosen.keys[name]["device"] for name in plain.keys] == ["cpu"]
    with pytest.raises(vi2d.UserError, match="cannot be swept"):
        make_plan(expand(keys | {"device": "cpu,auto"}))


@pytest.mark.parametrize("name", ["Forecaster", "Classifier", "Regressor", "AnomalyDetector", "Imputer"])
def test_every_estimator_takes_a_device(name):
    assert getattr(vi2d, name)(device=torch.device("mps"))._keys()["device"] == "mps"


def test_an_estimator_says_that_its_device_is_missing(machine):
    machine()
    with pytest.raises(vi2d.UserError, match="device=cuda, but"):
        quick(vi2d.Classifier, device="cuda").fit(cases(LABELS), LABELS)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.filterwarnings("ignore:.*is not installed")
def test_a_model_from_a_gpu_opens_on_the_cpu(tmp_path):
    X = cases(LABELS)
    fitted = quick(vi2d.Classifier, device="cuda").fit(X, LABELS)
    for opened in (vi2d.load(fitted.save(tmp_path / "model")), pickle.loads(pickle.dumps(fitted))):
        assert (fitted.model_.device.type, opened.model_.device.type) == ("cuda", "cpu")
        np.testing.assert_allclose(opened.predict_proba(X), fitted.predict_proba(X), atol=1e-3)
