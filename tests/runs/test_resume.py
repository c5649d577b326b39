import errno
import json
import os
import signal

import pytest
import torch

from tests.runs.children import files_of, finished, results_of, tiny_runs, write_machine
from tests.runs.mishaps import kill_in_write, signal_at_step
from vi2d.cli import main
from vi2d.runs.keys import parse_arguments
from vi2d.runs.runner import Observer, run
from vi2d.runs.saved import SavedModel
from vi2d.tasks import list_tasks
from vi2d.training.loop import Stopped

# All the state that a checkpoint can forget: dropout, batch statistics and averaged weights.
STATEFUL = ["backbone=s2tx", "backbone.norm=batch", "backbone.dropout=0.2", "train.ema=0.9"]
EVERY_STEP = "train.checkpoint_seconds=0"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return tiny_runs(tmp_path_factory.mktemp("data"))


class Counter(Observer):
    def __init__(self, stop_after=None):
        self.steps, self.stop_after = [], stop_after

    def stepped(self, entity, done, total, loss):
        self.steps.append((entity, done))

    def should_stop(self):
        return self.stop_after is not None and len(self.steps) >= self.stop_after


def steps_of(arguments, out):
    run(parse_arguments([*arguments, f"out={out}"]), counter := Counter())
    return counter.steps


def stop_after(steps, arguments, out):
    with pytest.raises(Stopped):
        run(parse_arguments([*arguments, f"out={out}"]), Counter(steps - 1))


@pytest.mark.slow
@pytest.mark.parametrize("task", list_tasks())
def test_a_killed_run_goes_on_from_its_last_step_to_the_same_bytes(task, runs, tmp_path):
    arguments = [*runs[task], *STATEFUL, EVERY_STEP, "train.patience=null"]
    steps_of(arguments, tmp_path / "unbroken")
    command = ["run", *arguments, f"out={tmp_path / 'killed'}"]
    assert finished(tmp_path / "log", signal_at_step, signal.SIGKILL, 3, command)[0] == -signal.SIGKILL
    assert steps_of(arguments, tmp_path / "killed")[0] == (0, 4)
    assert results_of(tmp_path / "killed") == results_of(tmp_path / "unbroken")


@pytest.mark.slow
def test_a_kill_in_the_middle_of_writing_any_file_changes_nothing(runs, tmp_path):
    arguments, victims = [*runs["anomaly"], EVERY_STEP], []
    steps_of(arguments, tmp_path / "unbroken")
    command = ["run", *arguments, f"out={tmp_path / 'killed'}"]
    while (outcome := finished(tmp_path / "log", kill_in_write, victims, command))[0] == -signal.SIGKILL:
        victims.append(outcome[1].split()[-1])
    assert outcome[0] == 0, outcome[1]
    expected = results_of(tmp_path / "unbroken")
    assert results_of(tmp_path / "killed") == expected
    assert len(victims) == len(expected.keys() - {".lock"}) + 2, "each file, and each entity's checkpoint"


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_ctrl_c_and_sigterm_save_the_step_and_say_how_to_go_on(number, status, runs, tmp_path):
    arguments = runs["classification"]
    command = ["run", *arguments, f"out={tmp_path / 'stopped'}"]
    code, printed = finished(tmp_path / "log", signal_at_step, number, 2, command)
    assert code == status
    assert "Repeat the same command to go on" in printed
    assert "Traceback" not in printed
    assert steps_of(arguments, tmp_path / "stopped") == [(0, 4), (0, 5), (0, 6)]
    steps_of(arguments, tmp_path / "unbroken")
    assert results_of(tmp_path / "stopped") == results_of(tmp_path / "unbroken")


def test_a_signal_before_there_is_anything_to_save_ends_the_command_at_once(runs, tmp_path):
    command = ["run", *runs["classification"], f"out={tmp_path / 'out'}"]
    code, printed = finished(tmp_path / "log", signal_at_step, signal.SIGTERM, 0, command)
    assert code == 143
    assert printed.endswith("vi2d: interrupted. Repeat the command to go on.\n")


def test_finished_entities_are_skipped_and_a_finished_run_is_left_as_it_is(runs, tmp_path):
    stop_after(8, runs["anomaly"], tmp_path)
    assert steps_of(runs["anomaly"], tmp_path) == [(1, 3), (1, 4), (1, 5), (1, 6)]
    before = files_of(tmp_path)
    assert steps_of(runs["anomaly"], tmp_path) == []
    assert files_of(tmp_path) == before


def test_a_checkpoint_never_passes_to_an_entity_that_has_taken_its_place(tmp_path):
    arguments = tiny_runs(tmp_path)["anomaly"]
    (tmp_path / "train/machine-1-1.txt").unlink()
    stop_after(3, arguments, tmp_path / "out")
    write_machine(tmp_path, "machine-1-1")
    assert steps_of(arguments, tmp_path / "out")[0] == (0, 1)


def test_another_seed_gives_another_model(runs, tmp_path):
    for seed in (0, 1):
        steps_of([*runs["classification"], f"seed={seed}"], tmp_path / str(seed))
    first, second = ((tmp_path / seed / "model/0.safetensors").read_bytes() for seed in "01")
    assert first != second


def test_a_full_disk_is_named_and_leaves_the_last_good_state(runs, tmp_path, monkeypatch, capsys):
    arguments = [*runs["classification"], EVERY_STEP]
    stop_after(2, arguments, tmp_path)
    before = files_of(tmp_path)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert main(["run", *arguments, f"out={tmp_path}"]) == 2
    assert "No space left on device. What was saved before is intact." in capsys.readouterr().err
    assert files_of(tmp_path) == before
    assert steps_of(arguments, tmp_path)[0] == (0, 3)


def test_a_damaged_checkpoint_is_named_and_its_remedy_works(runs, tmp_path, capsys):
    stop_after(8, runs["anomaly"], tmp_path)
    (checkpoint,) = tmp_path.rglob("*.checkpoint")
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    before = files_of(tmp_path)
    assert main(["run", *runs["anomaly"], f"out={tmp_path}"]) == 2
    assert f"{checkpoint} is damaged. Delete that file" in capsys.readouterr().err
    assert files_of(tmp_path) == before
    checkpoint.unlink()
    assert steps_of(runs["anomaly"], tmp_path)[0] == (1, 1)


@pytest.mark.parametrize("task", list_tasks())
def test_a_diverged_run_leaves_a_last_good_model_that_gives_finite_outputs(task, runs, tmp_path, capsys):
    assert main(["run", *runs[task], "train.lr=1e30", f"out={tmp_path}"]) == 2
    message = capsys.readouterr().err
    assert "is not finite" in message
    assert str(tmp_path / "last_good") in message
    assert not (tmp_path / "metrics.json").exists()
    network = SavedModel(tmp_path / "last_good").model().network
    assert network(torch.randn(2, network.length, network.n_channels))[0].isfinite().all()


def test_the_launchers_precision_is_part_of_the_run(runs, tmp_path, monkeypatch):
    monkeypatch.setenv("ACCELERATE_MIXED_PRECISION", "bf16")
    stop_after(1, runs["classification"], tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["identity"]["train.precision"] == "bf16"
