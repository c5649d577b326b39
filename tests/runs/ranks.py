"""What each process of a launch does for test_processes.py. Starting one is slow, so a launch does a lot.

ranks.py SCENARIO FOLDER
"""

import json
import os
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from io import StringIO
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

from tests.tasks.synthetic import SPLITS, fit
from tests.training.test_loop import fit as fit_regression
from tests.training.test_loop import network, weights
from vi2d.cli import main
from vi2d.tasks.forecast.model import Forecaster
from vi2d.training.checkpoint import checksum
from vi2d.training.processes import launched
from vi2d.training.stepper import Stepper

# The tasks take them in turn. Many leave a part of the model with no gradient.
BATCH_ROWS, VALUES_AT_ONCE = 400, 150  # so that a small folder has batches, and they have passes to share
SWITCHES = {
    "vi2d": [{}, {"branches": ["long"]}, {"coupling": "feedback"}, {"coupling": "ordered"}],
    "vi2d_causal": [{}, {"field": False}, {"scale_free": True}, {"dropout": 0.2}],
    "s2tx": [{"norm": "batch"}, {"cross_attention": False}, {"cross_variate": False}, {"dropout": 0.2}],
    "sst": [
        {"experts": "mamba"},
        {"experts": "attention", "norm": "batch"},
        {"router": False},
        {"patcher": False},
    ],
    "decompssm": [{"aux_loss": False}, {"refinement": False}, {"gt_ssm": False}, {"mixer": "mamba2"}],
    "mambaformer": [{}, {"embedding": "conv"}, {"layout": "mamba"}, {"layout": "transformer"}],
}
REGRESSIONS = {"plain": {"clip": 30}, "accumulated": {"accumulation": 2}, "one sample": {"batch_size": 1}}


def command(*arguments):
    printed = StringIO()
    with redirect_stdout(printed), redirect_stderr(printed):
        return {"status": main(list(arguments)), "printed": printed.getvalue()}


def every_model():
    found = {}
    for backbone, switches in SWITCHES.items():
        for name, options in zip(SPLITS, cycle(switches)):
            keys = {"backbone": backbone, **{f"backbone.{key}": value for key, value in options.items()}}
            split = SPLITS[name]()
            task, model, _ = fit(name, split, keys | {"train.steps": 3, "train.validations": 1})
            with torch.no_grad():
                alone = task.evaluate(model, split)[0].metrics
                with launched() as task.processes:
                    together = task.evaluate(model, split)[0].metrics
            found[f"{name} {backbone}"] = checksum(model.state_dict()), alone, together
    return found


def the_loop():
    found = {}
    for name, keys in REGRESSIONS.items():
        fit_regression(model := network(), **keys)
        found[name] = weights(model).tolist()
    losses = iter([2.0, 1.0, 1.5, 1.5])
    found["early stop"] = fit_regression(network(), lambda: next(losses), validations=12, patience=2).step
    with launched() as processes:
        found["outputs"] = [
            processes.map(torch.from_numpy, np.arange(count) * 10, 4).tolist() for count in (11, 1)
        ]
    return found


def stopped_on_rank_1(rank, arguments):
    original = Stepper.step

    def signalling(self, step, *rest):
        if rank == 1 and step == 2:
            signal.raise_signal(signal.SIGTERM)
        return original(self, step, *rest)

    Stepper.step = signalling
    try:
        return command(*arguments)
    finally:
        Stepper.step = original


def watch_writes(folder, written):
    def hook(event, arguments):
        if (
            event == "open"
            and str(arguments[0]).startswith(str(folder))
            and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        ):
            written.append(str(arguments[0]))

    sys.addaudithook(hook)


def one_machine(folder, rank, runs, note):
    watch_writes(folder / "out", written := [])
    stateful = ["run", *runs["anomaly"], "backbone=s2tx", "backbone.norm=batch", "backbone.dropout=0.2"]
    note(
        models=every_model(),
        loop=the_loop(),
        unbroken=command(*stateful, f"out={folder}/out/unbroken"),
        stopped=stopped_on_rank_1(rank, [*stateful, f"out={folder}/out/resumed"]),
        resumed=command(*stateful, f"out={folder}/out/resumed"),
        refused=command(*stateful, "seed=1", f"out={folder}/out/unbroken"),
        diverged=command("run", *runs["classification"], "train.lr=1e30", f"out={folder}/out/diverged"),
        written=written,
    )
    fated = ["head=tests.runs.mishaps.FatedHead", "head.fate=error_on_rank_1"]
    return main(["run", *runs["long_forecast"], *fated, f"out={folder}/out/failed"])


def forecast_of(folder, name):
    flags = ["data.known=[price,promo]", "--totals", "-o", f"{folder}/plan{name}.parquet"]
    return ["forecast", f"{folder}/sales", *flags]


def two_machines(folder, rank, runs, note):
    with (
        patch("vi2d.data.readers.parquet_folder.BATCH_ROWS", BATCH_ROWS),
        patch("vi2d.tasks.forecast.base.VALUES_AT_ONCE", VALUES_AT_ONCE),
        patch.object(Forecaster, "quantiles", autospec=True, side_effect=Forecaster.quantiles) as passes,
    ):
        forecast = command(*forecast_of(folder, rank))
    meeting = ["head=tests.runs.mishaps.FatedHead", f"head.gate={folder}/gate", "head.fate=meet,error"]
    searching = [meeting[0], f"head.gate={folder}/trial_gate", "head.fate=meet"]
    note(
        forecast=forecast,
        passes=passes.call_count,
        network=Path("/proc/self/ns/net").stat().st_ino if sys.platform == "linux" else None,
        run=command("run", *runs["classification"], f"out={folder}/run"),
        disagreed=command("run", *runs["classification"], f"seed={rank}", f"out={folder}/disagreed"),
        sweep=command("sweep", *runs["long_forecast"], *meeting, "seed=0,1", f"out={folder}/sweep"),
        tune=command("tune", *runs["long_forecast"], *searching, "tune.trials=2", f"out={folder}/tune"),
    )
    return 0


def _note(path, **findings):
    path.write_text(json.dumps(findings))


if __name__ == "__main__":
    scenario, folder, rank = sys.argv[1], Path(sys.argv[2]), int(os.environ["RANK"])
    runs = json.loads((folder / "runs.json").read_text())
    sys.exit(globals()[scenario](folder, rank, runs, partial(_note, folder / f"rank{rank}.json")))
