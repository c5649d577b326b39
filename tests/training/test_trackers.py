import json
import os
import sys
from pathlib import Path
from unittest.mock import MagicMock

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import vi2d
from tests.estimators.samples import readings
from tests.runs.children import results_of, tiny_runs
from tests.runs.test_resume import steps_of, stop_after
from tests.training.test_loop import fit, network
from vi2d.cli import main
from vi2d.runs.keys import parse_arguments
from vi2d.runs.sweep.grid import expand
from vi2d.runs.sweep.jobs import make_plan
from vi2d.training.loop import Hooks

TENSORBOARD = "train.log_with=tensorboard"


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tiny_runs(tmp_path / "data")


def scalars(folder):
    """name -> step -> value, of the one tracker's run under the folder."""
    (events,) = Path(folder, "tensorboard").iterdir()
    reader = EventAccumulator(str(events)).Reload()
    return {tag: {one.step: one.value for one in reader.Scalars(tag)} for tag in reader.Tags()["scalars"]}


def stand_in(name, monkeypatch):
    """The real package is never imported, so nothing can reach a host."""
    package = MagicMock(__spec__=MagicMock())
    monkeypatch.setitem(sys.modules, name, package)
    return package


@pytest.mark.slow
def test_tensorboard_holds_the_runs_own_figures_and_each_stage_apart(runs):
    keys = parse_arguments(runs["forecast"]) | {"train.steps": 12, "train.schedule": "constant"}
    assert main(["run", *(f"{key}={value}" for key, value in keys.items()), TENSORBOARD, "out=out"]) == 0
    found, record = scalars("out"), json.loads(Path("out/entities/0.json").read_text())
    curve = {step: loss for step, _, loss in record["history"]["curve"]}
    assert found["validation/loss"] == pytest.approx(curve)
    assert found["train/lr"] == pytest.approx({10: 0.002, 12: 0.002})
    assert found["test/mase"] == pytest.approx({12: record["result"]["metrics"]["mase"]})
    assert list(found["train/loss"]) == list(found["all/train/loss"]) == [10, 12]


def test_a_tracker_changes_neither_the_folder_nor_the_results(runs, tmp_path):
    keys = runs["long_forecast"]
    assert main(["run", *keys]) == main(["run", *keys, TENSORBOARD]) == 0
    (plain,) = Path("runs").iterdir()
    stop_after(3, keys, tmp_path / "stopped")
    assert steps_of([*keys, TENSORBOARD], tmp_path / "stopped")[0] == (0, 4)
    assert results_of(plain).items() < results_of(tmp_path / "stopped").items()
    assert list(scalars("stopped")["validation/loss"]) == [4, 6]


def test_a_sweep_passes_the_tracker_on_to_the_same_jobs(runs):
    plain, logged = (
        make_plan(expand(parse_arguments(runs["imputation"] + more))) for more in ([], [TENSORBOARD])
    )
    assert logged.jobs == plain.jobs
    assert [keys["train.log_with"] for keys in logged.keys.values()] == ["tensorboard"]


def test_the_bare_loop_logs_beside_its_checkpoint(tmp_path):
    history = fit(network(), hooks=Hooks(tmp_path / "training.checkpoint"), log_with="tensorboard")
    assert history.step in scalars(tmp_path)["train/loss"]


@pytest.mark.slow
def test_wandb_is_offline_and_never_gets_a_step_that_goes_back(runs, monkeypatch):
    def init(**options):
        modes.append(os.environ["WANDB_MODE"])
        return session

    monkeypatch.delenv("WANDB_MODE", raising=False)
    wandb, session, modes = stand_in("wandb", monkeypatch), MagicMock(), []
    wandb.init = init
    assert main(["run", *runs["forecast"], "train.log_with=wandb"]) == 0
    assert modes == ["offline"]
    assert {call.kwargs["step"] for call in session.log.call_args_list} == {None}
    assert {call.args[0]["step"] for call in session.log.call_args_list} >= {0, 2, 4, 6}
    session.finish.assert_called_once()


def test_mlflow_gets_the_settings_and_the_figures(runs, monkeypatch):
    mlflow = stand_in("mlflow", monkeypatch)
    mlflow.utils.validation.configure_mock(MAX_PARAM_VAL_LENGTH=6000, MAX_PARAMS_TAGS_PER_BATCH=100)
    assert main(["run", *runs["long_forecast"], "train.log_with=mlflow"]) == 0
    assert mlflow.log_params.call_args.args[0]["task.horizon"] == 6
    assert "test/mse" in mlflow.log_metrics.call_args.args[0]
    mlflow.end_run.assert_called_once()


@pytest.mark.parametrize(
    ("name", "message"), [("tensorbord", "'tensorboard'?"), ("wandb", "pip install wandb")]
)
def test_an_unknown_or_missing_tracker_is_refused_before_any_work(name, message, runs, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "wandb", None)
    assert main(["run", *runs["forecast"], f"train.log_with={name}", "out=out"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_an_estimator_refuses_a_tracker():
    detector = vi2d.AnomalyDetector(max_steps=1, settings={"train.log_with": "tensorboard"})
    with pytest.raises(vi2d.UserError, match="needs a run's folder"):
        detector.fit(readings(300))
