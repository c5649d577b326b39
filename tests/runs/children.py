"""Tiny runs, and real processes to run them in, forked from a server so that each starts quickly."""

import json
import os
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import psutil

from tests.tasks.synthetic import SMALL, cases, sloped_cases, waves
from vi2d.runs.sweep.worker import fresh_processes

# Only a hang waits this long.
PATIENCE_SECONDS = 600


def write_uea_set(root, name, seed=0):
    (root / "uea" / name).mkdir(parents=True)
    for part, data in {"TRAIN": cases(20, 2, seed), "TEST": cases(11, 2, seed + 1)}.items():
        lines = [
            ":".join([*(",".join(map(str, channel)) for channel in values.T), label])
            for values, label in zip(data.values, data.labels, strict=True)
        ]
        header = f"@problemName {name}\n@univariate false\n@classLabel true up Down\n@data\n"
        (root / "uea" / name / f"{name}_{part}.ts").write_text(header + "\n".join(lines))


def write_machine(root, name, seed=0):
    parts = {"train": waves(150, 3, seed), "test": waves(80, 3, seed + 9), "test_label": np.arange(80) // 70}
    for part, values in parts.items():
        (root / part).mkdir(parents=True, exist_ok=True)
        np.savetxt(root / part / f"{name}.txt", values, delimiter=",", fmt="%g")


def tiny_runs(root):
    """Writes data under `root`, and returns each task's arguments. The anomaly set has two entities."""
    write_uea_set(root, "Ramps")
    for index in (1, 2):
        write_machine(root, f"machine-1-{index}", index)
    table = pd.DataFrame(10 + waves(160), columns=["a", "b", "c"])
    table.assign(time=pd.date_range("2024-01-01", periods=160)).to_csv(root / "waves.csv", index=False)
    sloped = sloped_cases(30, 2, 0)
    np.savez(
        root / "slopes.npz", X=np.stack(sloped.values).transpose(0, 2, 1), y=np.array(sloped.labels, float)
    )
    data = {
        "imputation": [f"data={root / 'waves.csv'}"],
        "regression": [f"data={root / 'slopes.npz'}"],
        "anomaly": ["data=smd", f"data.root={root}"],
        "classification": ["data=uea", "data.name=Ramps", f"data.root={root}"],
        "long_forecast": [f"data={root / 'waves.csv'}"],
        "short_forecast": [f"data={root / 'waves.csv'}"],
        "forecast": [f"data={root / 'waves.csv'}"],
    }
    brief = ["train.steps=6", "train.batch_size=5", "train.validations=3"]
    return {
        task: [f"task={task}", *keys, *brief, *(f"{key}={value}" for key, value in SMALL[task].items())]
        for task, keys in data.items()
    }


def files_of(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def results_of(folder):
    """Every file's name, and all of the contents that do not hold a duration."""
    files = files_of(folder)
    files["metrics.json"] = json.loads(files["metrics.json"]) | {"train_seconds": None}
    return {name: None if name.startswith(("entities", "report")) else files[name] for name in files}


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def _main(log, environment, function, arguments):
    os.environ.clear()
    os.environ.update(environment)
    os.setsid()
    with log.open("wb") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    sys.exit(function(*arguments))


class Child:
    def __init__(self, process, log):
        self.process, self.log, self.pid = process, log, process.pid

    def wait(self):
        """(exit status, all that it printed)."""
        self.process.join(PATIENCE_SECONDS)
        assert self.process.exitcode is not None, f"still running:\n{self.log.read_text()}"
        return self.process.exitcode, self.log.read_text()


@contextmanager
def started(log, function, *arguments):
    """Call `function` in a new process, which leads a process group as a shell's job does."""
    process = fresh_processes().Process(target=_main, args=(log, dict(os.environ), function, arguments))
    process.start()
    try:
        yield Child(process, log)
    finally:
        if process.is_alive():
            leader = psutil.Process(process.pid)
            for member in [*leader.children(recursive=True), leader]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()


def finished(log, function, *arguments):
    with started(log, function, *arguments) as child:
        return child.wait()
