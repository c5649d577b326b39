import json
import os
import shutil
import signal
import sys
from functools import partial
from importlib import import_module
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import vi2d
from tests.estimators.samples import readings
from tests.runs.children import files_of, finished, results_of, tiny_runs, write_machine, write_uea_set
from tests.runs.test_sweep import FATED
from tests.test_custom_code import PROJECT
from vi2d.cli import main
from vi2d.runs.runner import Observer
from vi2d.runs.sweep import scheduler
from vi2d.runs.sweep.worker import DONE, FAILED, PENDING, JobResult
from vi2d.runs.tune.trial import Score
from vi2d.tasks import list_tasks, task_class
from vi2d.training.stepper import Stepper

FIXTURE = Path(__file__).parents[1] / "fixtures/tune_1"
RATES = "tune.space.train.lr=1e-4..1e-1"


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tiny_runs(tmp_path / "data")


class InlineWorker:
    """Runs a trial in this process, which is quicker and lets a test watch. `work` replaces its training."""

    work = None

    def __init__(self, keys, device, work):
        self.job = partial(InlineWorker.work or work, keys, Observer())

    def wait(self, seconds, should_stop):
        try:
            return JobResult(DONE, outcome=self.job())
        except vi2d.UserError as error:
            return JobResult(FAILED, str(error))


@pytest.fixture
def inline(monkeypatch):
    monkeypatch.setattr(scheduler, "Worker", InlineWorker)
    yield InlineWorker
    InlineWorker.work = None


def losing(loss):
    """Trials whose validation loss is this function of their learning rate, which is None in the first."""
    return lambda keys, observer: Score(*[loss(keys.get("train.lr"))] * 2, 0.0)


def trials(out="out"):
    return pd.read_csv(f"{out}/trials.csv", keep_default_na=False).drop(columns="train_seconds")


def stored(name, out="out"):
    return json.loads(Path(out, name).read_text())


def settings(out="out"):
    return stored("model/config.json", out)["settings"]


def corrupt_test_data(root):
    other = root.with_name("other")
    write_uea_set(other, "Ramps", seed=5)
    shutil.copy(other / "uea/Ramps/Ramps_TEST.ts", root / "uea/Ramps")
    write_machine(other, "machine-1-1", seed=5)
    shutil.copy(other / "test/machine-1-1.txt", root / "test")
    table = pd.read_csv(root / "waves.csv", dtype=str)
    table.iloc[-3:, :3] = "-77.5"
    table.to_csv(root / "waves.csv", index=False)
    cases = np.load(root / "slopes.npz")
    np.savez(root / "later.npz", X=50 * cases["X"], y=-cases["y"])


@pytest.mark.slow
@pytest.mark.parametrize("task", list_tasks())
def test_no_trial_sees_the_test_data_and_the_folder_is_a_run(task, runs, inline, tmp_path, monkeypatch):
    shutil.copy("data/slopes.npz", "data/later.npz")
    extra = {"regression": ["data.test=data/later.npz"], "anomaly": ["data.entities=[machine-1-1]"]}
    command = ["tune", *runs[task], *extra.get(task, []), "tune.trials=2"]
    evaluate, tested = task_class(task).evaluate, []

    def watched(self, *arguments):
        tested.append(Path(self.config.out).parts[:2])
        return evaluate(self, *arguments)

    monkeypatch.setattr(task_class(task), "evaluate", watched)
    assert main([*command, "out=out"]) == 0
    corrupt_test_data(tmp_path / "data")
    assert main([*command, "out=corrupt"]) == 0

    assert tested == [("out", "final"), ("corrupt", "final")]
    assert trials()["status"].tolist() == ["done", "done"]
    pd.testing.assert_frame_equal(trials("corrupt"), trials(), check_exact=True)
    assert stored("metrics.json", "corrupt")["metrics"] != stored("metrics.json")["metrics"]
    assert vi2d.load("out").is_fitted


def test_the_best_trial_is_the_run_that_its_keys_give_and_a_larger_budget_replaces_it(runs, inline, capsys):
    keys = [*runs["long_forecast"], "task.linear_path=false", "train.lr=1e-5"]  # so low that more is better
    command = ["tune", *keys, "tune.space.train.schedule=cosine,constant", "out=out"]
    assert main([*command, "tune.trials=1"]) == 0
    assert trials()["validation_loss"][0] == pytest.approx(stored("metrics.json")["validation_loss"])
    Path("out/mine.txt").write_text("kept")

    assert main(command) == 0
    assert "No settings are left to try" in capsys.readouterr().out
    assert trials()[["train.schedule", "best"]].values.tolist() == [["cosine", False], ["constant", True]]
    assert main(["run", *keys, "train.schedule=constant", "out=single"]) == 0
    assert results_of(Path("single")).items() <= results_of(Path("out")).items()
    assert main(["predict", "out", "data/waves.csv", "-o", "forecast.csv"]) == 0

    before = files_of(Path("out"))
    assert main(command) == 0
    assert files_of(Path("out")) == before
    assert before["mine.txt"] == b"kept"
    assert main([*command, "seed=1"]) == 2
    assert "seed is 0 there, and 1 here" in capsys.readouterr().err


def test_a_tie_keeps_the_defaults(runs, inline, capsys):
    inline.work = losing(lambda rate: 1.0)
    assert main(["tune", *runs["long_forecast"], "tune.trials=3", "out=out"]) == 0
    assert "none beat the defaults" in capsys.readouterr().out
    assert settings()["train"]["lr"] == 0.002


def test_the_losses_steer_the_search(runs, inline):
    inline.work = losing(lambda rate: abs(np.log10((rate or 0.002) / 0.05)))
    assert main(["tune", *runs["long_forecast"], RATES, "tune.trials=30", "out=out"]) == 0
    # At random, a quarter of the trials would come this close.
    assert (trials()["validation_loss"][10:] < 0.45).mean() > 0.5


def test_classification_holds_cases_out_in_trials_alone_and_is_judged_by_its_last_weights(runs, inline):
    shares = []
    inline.work = lambda keys, observer: shares.append(keys["task.validation"]) or Score(1.0, 2.0, 0.0)
    command = ["tune", *runs["classification"], "tune.trials=1"]
    assert main([*command, "out=out"]) == main([*command, "task.validation=0.3", "out=own"]) == 0
    assert shares == ["0.2", "0.3"]
    assert [settings(out)["task"]["validation"] for out in ("out", "own")] == [0, 0.3]
    assert [trials(out)["validation_loss"][0] for out in ("out", "own")] == [2, 1]


def test_the_budget_stops_a_trial_and_counts_over_all_commands(runs, monkeypatch):
    class SlowWorker:
        """Needs 25 rounds, each of which is a second on the test's clock."""

        def __init__(self, keys, device, work):
            self.rounds, self.is_asked = count(1), False

        def ask_to_stop(self):
            self.is_asked = True

        def wait(self, seconds, should_stop):
            clock.now += 1
            if self.is_asked:
                return JobResult(PENDING)
            return JobResult(DONE, outcome=Score(1.0, 1.0, 0.0)) if next(self.rounds) == 25 else None

    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr("vi2d.runs.tune.search.time", clock)
    monkeypatch.setattr(scheduler, "Worker", SlowWorker)
    for minutes, n_done in [(0.25, 0), (1, 1), (1, 1), (2, 3)]:
        assert main(["tune", *runs["long_forecast"], f"tune.minutes={minutes}", "out=out"]) == 0
        assert trials()["status"].tolist() == ["done"] * n_done + ["pending"]
        assert clock.now == 60 * minutes + 1
        assert vi2d.load("out").is_fitted


def test_ctrl_c_in_the_first_trial_keeps_its_checkpoint(runs, monkeypatch):
    class InterruptedWorker:
        def __init__(self, keys, device, work):
            Path(keys["out"]).mkdir(parents=True)
            Path(keys["out"], "0.checkpoint").touch()

        def wait(self, seconds, should_stop):
            signal.raise_signal(signal.SIGINT)
            return JobResult(PENDING)

    monkeypatch.setattr(scheduler, "Worker", InterruptedWorker)
    assert main(["tune", *runs["long_forecast"], "out=out"]) == 130
    assert trials()["status"].tolist() == ["pending"]
    assert Path("out/trials/trial-0/0.checkpoint").exists()


def kill_in_step(number, arguments):
    """Steps count over all trials."""
    original, steps = Stepper.step, count(1)

    def dying(*step):
        if next(steps) == number:
            os.kill(os.getpid(), signal.SIGKILL)
        return original(*step)

    Stepper.step, scheduler.Worker = dying, InlineWorker
    return main(arguments)


@pytest.mark.slow
def test_a_killed_search_goes_on_to_the_trials_of_an_unbroken_one(runs, inline, tmp_path):
    command = ["tune", *runs["long_forecast"], "task.linear_path=false", "train.checkpoint_seconds=0"]
    command += ["tune.trials=3"]
    assert finished(tmp_path / "log", kill_in_step, 9, [*command, "out=out"])[0] == -signal.SIGKILL
    assert Path("out/trials/trial-1/0.checkpoint").exists()
    assert main([*command, "out=out"]) == main([*command, "out=unbroken"]) == 0
    assert trials()["validation_loss"].nunique() == 3
    pd.testing.assert_frame_equal(trials(), trials("unbroken"), check_exact=True)


def test_an_error_or_a_kill_fails_only_its_trial(runs, monkeypatch):
    monkeypatch.setattr("tests.runs.mishaps._hoard", [])
    assert main(["tune", *runs["long_forecast"], FATED, "tune.space.head.fate=error,kill", "out=out"]) == 0
    table = trials().set_index("head.fate")
    assert "SIGKILL" in table["error"]["kill"]
    assert table["error"]["error"] == "ZeroDivisionError: a bug in the head"
    assert "in _error" in Path(f"out/trials/trial-{table['trial']['error']}/error.txt").read_text()
    assert settings()["head"]["fate"] == "none"


def test_a_delivery_that_was_cut_short_is_completed(runs, inline, monkeypatch, capsys):
    def rename_but_the_report(source, target):
        if source.name == "report.html":
            raise PermissionError(13, "Access is denied", str(target))
        return rename(source, target)

    rename, command = Path.rename, ["tune", *runs["long_forecast"], "tune.trials=1", "out=out"]
    with monkeypatch.context() as patched:
        patched.setattr(Path, "rename", rename_but_the_report)
        assert main(command) == 2
    assert "Close any program" in capsys.readouterr().err
    assert not Path("out/metrics.json").exists()
    assert main(command) == 0
    assert vi2d.load("out").is_fitted
    assert Path("out/report.html").exists()


def test_divergence_fails_only_its_trial_and_with_no_other_there_is_no_run(runs, inline):
    keys = [*runs["regression"], "train.lr=1e30", "tune.trials=2", "out=out"]
    assert main(["tune", *keys, "tune.space.train.warmup=0.1,0.2"]) == 2
    assert trials()["error"].str.contains("not finite").tolist() == [True, True]


def test_a_search_without_validation_leaves_the_folder_to_the_mended_command(runs, inline, capsys):
    command = ["tune", *runs["regression"], "tune.trials=1", "out=out"]
    assert main([*command, "task.validation=0"]) == 2
    assert "no validation loss" in capsys.readouterr().err
    assert main(command) == 0


def test_a_registered_task_adds_to_the_default_space(runs, monkeypatch):
    monkeypatch.syspath_prepend(PROJECT)
    monkeypatch.setattr("vi2d.tasks._registered", {})
    task = import_module("peaks").PeakTask
    offer = {"space": {"task.lookback": [8, 12], "train.weight_decay": None}}
    monkeypatch.setattr(task, "tuning", offer)
    monkeypatch.setattr(task, "comparable", ("lookback",))
    vi2d.register_task("peaks", task)
    readings(600).to_csv("rows.csv")
    keys = ["task=peaks", "task.ahead=2", "data=rows.csv", "train.steps=2"]
    try:
        assert main(["tune", *keys, "tune.trials=2", "out=out"]) == 0
    finally:
        sys.modules.pop("peaks")
    assert trials()["status"].tolist() == ["done", "done"]
    assert trials()["task.lookback"][1] in (8, 12)
    assert "train.weight_decay" not in trials()


def test_a_stored_search_goes_on(inline, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(FIXTURE, tmp_path / "work"))
    command, before = (
        ["tune", *Path("command.txt").read_text().split()],
        stored("tune.json")["tune"]["trials"],
    )
    assert main([*command, "tune.trials=3"]) == 0
    after = stored("tune.json")["tune"]["trials"]
    assert after[0] == before[0]
    assert after[1]["keys"] == before[1]["keys"]
    assert [trial["status"] for trial in after] == ["done"] * 3
    assert vi2d.load("out").is_fitted

    marker = stored("tune.json")
    for content, message in [
        (marker | {"format": 99}, "has format 99"),
        (marker | {"tune": marker["tune"] | {"files": ["../command.txt"]}}, "outside its folder"),
    ]:
        Path("out/tune.json").write_text(json.dumps(content))
        assert main(command) == 2
        assert message in capsys.readouterr().err
