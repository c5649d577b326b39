import json
import os
import socket
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch
from accelerate.commands.launch import launch_command, launch_command_parser

from tests.backbones.probes import NONLINEAR
from tests.runs.children import finished, results_of, started, tiny_runs
from tests.runs.hosts import ADDRESSES, launch_on, two_hosts
from tests.runs.mishaps import waiting_at
from tests.runs.ranks import BATCH_ROWS, REGRESSIONS, SWITCHES, VALUES_AT_ONCE, forecast_of
from tests.runs.sales import planned, stores, write_partitions
from tests.training.test_loop import fit, network, weights
from vi2d.cli import main
from vi2d.runs.saved import SavedModel
from vi2d.tasks import list_tasks, task_class

CHECKOUT = Path(__file__).parents[2]

# One group, so that pytest-xdist's `--dist loadgroup` starts each launch once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("launches")]


def loopback():
    return next(name for _, name in socket.if_nameindex() if name.startswith("lo"))


def accelerate_launch(*arguments):
    os.environ.update(GLOO_SOCKET_IFNAME=loopback(), OMP_NUM_THREADS="1", VI2D_OFFLINE="1")
    os.environ.pop("ACCELERATE_USE_CPU", None)
    os.chdir(CHECKOUT)
    launch_command(launch_command_parser().parse_args([str(argument) for argument in arguments]))


def two_processes(folder):
    """Writes the data, and returns the launcher's flags."""
    (folder / "runs.json").write_text(json.dumps(tiny_runs(folder / "data")))
    write_partitions(folder / "sales", planned(stores()))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    return "--multi_gpu", "--num_processes", 2, "--main_process_ip", "127.0.0.1", "--main_process_port", port


class Launch:
    """launch["key"] is what each rank found. endings: each launcher's exit status and output."""

    def __init__(self, folder, endings):
        self.folder, self.endings = folder, endings
        assert all((folder / f"rank{rank}.json").exists() for rank in (0, 1)), endings[-1][1]

    def __getitem__(self, key):
        return [json.loads((self.folder / f"rank{rank}.json").read_text())[key] for rank in (0, 1)]

    def statuses(self, key):
        return [found["status"] for found in self[key]]

    def printed(self, key):
        return [found["printed"] for found in self[key]]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    command = *two_processes(folder), "-m", "tests.runs.ranks", "one_machine", folder
    return Launch(folder, [finished(folder / "log", accelerate_launch, *command)])


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    """On two hosts with a network between them, where those can be made, and else on loopback."""
    folder = tmp_path_factory.mktemp("machines")
    flags, script = two_processes(folder), ("-m", "tests.runs.ranks", "two_machines", folder)
    with two_hosts() as hosts, ExitStack() as held:
        flags += ("--main_process_ip", ADDRESSES[0]) * bool(hosts) + ("--num_machines", 2, "--machine_rank")
        launchers = [partial(launch_on, host) for host in hosts] or [accelerate_launch] * 2
        children = [
            held.enter_context(started(folder / f"log{rank}", launch, *flags, rank, *script))
            for rank, launch in enumerate(launchers)
        ]
        launch = Launch(folder, [child.wait() for child in children])
    launch.hosts = hosts
    return launch


def test_every_built_in_backbone_is_tried():
    assert set(SWITCHES) == set(NONLINEAR)


@pytest.mark.parametrize("backbone", SWITCHES)
@pytest.mark.parametrize("task", list_tasks())
def test_the_ranks_weights_agree_and_score_the_same_alone_and_together(task, backbone, pair):
    (first, alone, together), (second, *_) = (models[f"{task} {backbone}"] for models in pair["models"])
    assert first == second
    assert together == pytest.approx(alone, rel=1e-4)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_two_processes_train_the_weights_that_one_does(name, pair):
    fit(model := network(), **REGRESSIONS[name])
    for found in pair["loop"]:
        torch.testing.assert_close(torch.tensor(found[name]), weights(model))


def test_11_samples_give_11_outputs_in_order_and_one_gives_one(pair):
    assert [found["outputs"] for found in pair["loop"]] == [[list(range(0, 110, 10)), [0]]] * 2


def test_early_stopping_ends_every_rank(pair):
    assert [found["early stop"] for found in pair["loop"]] == [3, 3]


def test_one_rank_writes_and_prints(pair):
    assert pair.statuses("unbroken") == [0, 0]
    assert [bool(paths) for paths in pair["written"]] == [True, False]
    assert [bool(text) for text in pair.printed("unbroken")] == [True, False]


def test_a_signal_to_one_rank_stops_both_and_they_go_on_to_the_same_bytes(pair):
    assert pair.statuses("stopped") == [130, 143]
    assert "Repeat the same command" in pair.printed("stopped")[0]
    assert results_of(pair.folder / "out/resumed") == results_of(pair.folder / "out/unbroken")


@pytest.mark.parametrize(("key", "message"), [("refused", "a different run"), ("diverged", "is not finite")])
def test_a_shared_error_ends_every_rank_and_is_printed_once(key, message, pair):
    assert pair.statuses(key) == [2, 2]
    assert "".join(pair.printed(key)).count(message) == 1


def test_an_error_on_one_rank_ends_the_launch_and_only_that_rank_has_a_traceback(pair):
    ((status, printed),) = pair.endings
    assert status != 0
    assert "ZeroDivisionError: a bug in the head" in printed
    assert "[rank0]" not in printed
    assert "Warning" not in printed


@pytest.mark.parametrize(("launch", "out"), [("pair", "out/unbroken"), ("machines", "run")])
def test_a_model_saved_by_two_processes_scores_the_same_on_one(launch, out, request):
    folder = request.getfixturevalue(launch).folder / out
    summary = json.loads((folder / "metrics.json").read_text())
    assert summary["n_processes"] == 2
    for entity, metrics in summary["entities"].items():
        model = SavedModel(folder, entity).model()
        task = task_class(summary["task"])(model.config)
        result, _ = task.evaluate(model, task.load().entities[entity]())
        assert result.metrics == {
            key: value and pytest.approx(value, rel=1e-4) for key, value in metrics.items()
        }


def test_two_machines_end_cleanly(machines):
    assert [status for status, _ in machines.endings] == machines.statuses("run") == [0, 0]


def test_the_machines_had_networks_of_their_own(machines):
    if not machines.hosts:
        pytest.skip("network namespaces need root and iproute2")
    assert len({*machines["network"], Path("/proc/self/ns/net").stat().st_ino}) == 3
    assert machines.statuses("run") == [0, 0]


def test_machines_share_a_folders_series_and_write_what_one_process_does(machines, monkeypatch):
    monkeypatch.setattr("vi2d.data.readers.parquet_folder.BATCH_ROWS", BATCH_ROWS)
    monkeypatch.setattr("vi2d.tasks.forecast.base.VALUES_AT_ONCE", VALUES_AT_ONCE)
    assert main(forecast_of(machines.folder, "alone")) == 0
    assert machines.statuses("forecast") == [0, 0]
    assert min(machines["passes"]) > 0.3 * sum(machines["passes"])
    assert machines.printed("forecast")[1] == ""
    assert not (machines.folder / "plan1.parquet").exists()
    found, expected = (pd.read_parquet(machines.folder / f"plan{name}.parquet") for name in (0, "alone"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


def test_machines_with_different_keys_are_each_told_so(machines):
    assert machines.statuses("disagreed") == [2, 2]
    assert all("seed is 0 on the first, and 1 on rank 1" in text for text in machines.printed("disagreed"))


def test_machines_share_a_sweeps_jobs_and_each_job_trains_alone(machines):
    assert len(waiting_at(machines.folder / "gate")) == 2, "the two jobs that finish ran at the same time"
    results = pd.read_csv(machines.folder / "sweep/results.csv")
    assert results["status"].tolist() == ["done", "done", "failed", "failed"]
    for job in results["folder"][:2]:
        assert json.loads((machines.folder / "sweep" / job / "metrics.json").read_text())["n_processes"] == 1
    assert machines.statuses("sweep") == [1, 0]
    assert [text.count("/4] ") for text in machines.printed("sweep")] == [4, 0]


@pytest.mark.parametrize(
    ("size", "message"), [("2", "WORLD_SIZE is 2, but no launcher started"), ("many", "must be a number")]
)
def test_a_world_size_that_no_launcher_set_fails_at_once(size, message, monkeypatch, capsys):
    monkeypatch.setenv("WORLD_SIZE", size)
    assert main(["run", "task=anomaly", "data=demo"]) == 2
    assert message in capsys.readouterr().err


def with_a_group_of_one_process():
    os.environ["GLOO_SOCKET_IFNAME"] = loopback()
    torch.distributed.init_process_group("gloo", store=torch.distributed.HashStore(), rank=0, world_size=1)
    os.environ.update(WORLD_SIZE="2", RANK="0", MASTER_ADDR="127.0.0.1", MASTER_PORT="0")
    return main(["run", "task=anomaly", "data=demo"])


def test_a_world_size_that_accelerate_does_not_see_fails(tmp_path):
    status, printed = finished(tmp_path / "log", with_a_group_of_one_process)
    assert status == 2
    assert "WORLD_SIZE is 2, but Accelerate sees 1 process" in printed


@pytest.mark.parametrize("count", [1, 2])
def test_the_single_process_that_the_cpu_flag_starts_for_several_says_so(count, tmp_path):
    # A command with no work to do, which is over before PyTorch would have been imported.
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, types, vi2d.cli\n"
        "sys.modules['vi2d.cli.run'] = types.SimpleNamespace(execute=lambda options: 0)\n"
        "sys.exit(vi2d.cli.main(['run']))"
    )
    status, printed = finished(tmp_path / "log", accelerate_launch, "--cpu", "--num_processes", count, script)
    assert status == 0
    assert ("asked for several processes but started one" in printed) == (count == 2)


def test_two_machines_share_a_search_and_its_final_run(machines):
    assert machines.statuses("tune") == [0, 0]
    # Each trial's head waits for the other's, so they ran at the same time.
    assert pd.read_csv(machines.folder / "tune/trials.csv")["status"].tolist() == ["done", "done"]
    assert json.loads((machines.folder / "tune/metrics.json").read_text())["n_processes"] == 2
    assert machines.printed("tune")[1] == ""
