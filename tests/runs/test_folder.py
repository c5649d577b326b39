import json
import re
import shutil
from pathlib import Path

import pytest

from tests.runs.children import files_of, started, tiny_runs, wait_for
from tests.runs.mishaps import waiting_at
from vi2d.cli import main
from vi2d.errors import UserError
from vi2d.tasks.anomaly.live.journal import locked


@pytest.fixture
def arguments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tiny_runs(tmp_path / "data")["long_forecast"]


@pytest.fixture
def refusal(arguments, tmp_path, capsys):
    """The message with which a command is refused, having checked that no file changed."""

    def attempt(*more, command="run"):
        before = files_of(tmp_path)
        assert main([command, *arguments, *more]) == 2
        assert files_of(tmp_path) == before
        return capsys.readouterr().err

    return attempt


@pytest.mark.parametrize("command", ["run", "sweep"])
@pytest.mark.parametrize(
    ("name", "content"),
    [("notes.txt", ""), ("config.yaml", "a: 1"), ("run.json", '{"format": 1}'), ("sweep.json", "[1]")],
)
def test_a_folder_with_a_users_file_is_refused(command, name, content, refusal, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / name).write_text(content)
    assert "out=mine already holds other files" in refusal("out=mine", command=command)


def test_a_file_is_refused_as_a_folder(refusal):
    assert "Cannot use out=data/waves.csv: Not a directory" in refusal("out=data/waves.csv")


def test_a_folder_with_a_different_or_newer_run_is_refused(arguments, refusal, tmp_path):
    assert main(["run", *arguments, "out=run"]) == 0
    assert "holds a different run: seed is 0 there, and 1 here" in refusal("seed=1", "out=run")
    assert "already holds other files" in refusal("out=run", command="sweep")
    assert main(["run", *arguments, "train.checkpoint_seconds=1", "out=run"]) == 0

    data = tmp_path / "data/waves.csv"
    data.write_text(data.read_text().replace("10.", "11.", 1))
    assert "different run: the data's checksum" in refusal("out=run")

    marker = tmp_path / "run/run.json"
    marker.write_text(json.dumps({"format": 99}))
    assert "has format 99" in refusal("out=run")


def test_other_pretrained_weights_at_the_same_path_make_a_different_run(arguments, refusal, tmp_path):
    common = ["run", *arguments, "task.linear_path=false"]
    assert main([*common, "out=base"]) == main(["run", *arguments, "pretrained=base", "out=tuned"]) == 0
    shutil.rmtree(tmp_path / "base")
    assert main([*common, "seed=1", "out=base"]) == 0
    assert "the pretrained weights' checksum" in refusal("pretrained=base", "out=tuned")


@pytest.mark.slow
def test_a_folder_in_use_is_refused_and_its_owner_is_not_disturbed(arguments, refusal, tmp_path):
    gate = tmp_path / "gate"
    keys = ["head=tests.runs.mishaps.FatedHead", "head.fate=wait", f"head.gate={gate}", "out=run"]
    with started(tmp_path / "log", main, ["run", *arguments, *keys]) as owner:
        wait_for(lambda: waiting_at(gate))
        assert "out=run is in use by another process" in refusal(*keys)
        gate.touch()
        assert owner.wait()[0] == 0


def test_another_machines_stale_lock_is_named_and_deleting_it_helps(arguments, refusal, stale_lock):
    lock = stale_lock(Path("run/.lock"))
    assert f"delete {lock}." in refusal("out=run")
    lock.unlink()
    assert main(["run", *arguments, "out=run"]) == 0


def test_a_stale_lock_on_the_state_of_a_watch_is_named(tmp_path, stale_lock):
    lock = stale_lock(tmp_path / ".pump.state.lock")
    with pytest.raises(UserError, match=re.escape(f"delete {lock}.")), locked(tmp_path / "pump.state"):
        pass


def test_a_run_that_fails_before_any_work_leaves_its_out_free(arguments, tmp_path):
    assert main(["run", *arguments, "backbone.pooling=median", "out=run"]) == 2
    assert not (tmp_path / "run").exists()


def test_without_out_a_command_finds_its_own_folder_and_another_gets_a_new_one(arguments, tmp_path):
    for seed in (0, 1, 0):
        assert main(["run", *arguments, f"seed={seed}"]) == 0
    assert len(list((tmp_path / "runs").iterdir())) == 2
