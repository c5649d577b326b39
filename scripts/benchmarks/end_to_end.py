"""From the start of a process to finished predictions, beside other libraries on the same data and threads.

Ours is the whole `vi2d run`, with reading, baselines and the report. A peer is handed arrays.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import average_precision_score

from benchmarks.measure import Bench, table
from vi2d.data.scaling import mean_and_deviation
from vi2d.runs.compose import compose
from vi2d.tasks import task_class
from vi2d.tasks.forecast.metrics import accuracy, mase_scale, with_owa

NEURAL_PEERS, QUICK = ("NHITS", "PatchTST"), "train.max_steps=200"
MACHINES = "machine-2-1,machine-2-2,machine-3-2"
UEA_SETS = [
    "ArticularyWordRecognition",
    "BasicMotions",
    "ERing",
    "FingerMovements",
    "Handwriting",
    "JapaneseVowels",
    "Libras",
    "NATOPS",
    "PenDigits",
    "UWaveGestureLibrary",
]

Row = tuple[str, float, float]  # who, the score, and the seconds


class Race:
    def __init__(self, bench: Bench, folder: Path) -> None:
        if bench.peers is None or "VI2D_DATA" not in os.environ:
            sys.exit("This section needs --peers, and the named sets in $VI2D_DATA.")
        self.peers, self.folder, self.threads = bench.peers, folder, str(torch.get_num_threads())
        self.given, self.found = folder / "given.npz", folder / "found.npy"

    def timed(self, *command: object) -> tuple[str, float]:
        limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), self.threads)
        start = time.perf_counter()
        done = subprocess.run(
            list(map(str, command)), env=os.environ | limits, cwd=self.folder, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        return done.stdout, time.perf_counter() - start

    def ours(self, *keys: str) -> tuple[dict[str, Any], float]:
        """metrics.json and the seconds. A run of two steps goes first, and compiles."""
        run, out = (sys.executable, "-m", "vi2d", "run", *keys), Path(tempfile.mkdtemp(dir=self.folder))
        self.timed(*(word for word in run if word != QUICK), "train.max_steps=2", f"out={out / 'warm'}")
        _, seconds = self.timed(*run, f"out={out / 'run'}")
        return json.loads((out / "run/metrics.json").read_text()), seconds

    def peer(self, script: str, *words: object) -> tuple[str, float]:
        return self.timed(self.peers, Path(__file__).resolve().with_name("peers") / f"{script}.py", *words)

    def neural(self, values: np.ndarray, *sizes: int) -> Iterator[tuple[str, np.ndarray, float]]:
        """sizes: the horizon, and the rows that validate and test."""
        np.savez(self.given, values=values, sizes=sizes)
        for name in NEURAL_PEERS:
            printed, seconds = self.peer("neural_forecast", name, self.given, self.found)
            yield f"{name}, {int(printed.split()[-1]):,} steps", np.load(self.found), seconds


def splits(*keys: str) -> list[Any]:
    config = compose(dict(key.split("=") for key in keys))
    return [read() for read in task_class(config.task.name)(config).load().entities.values()]


def _default_and_quick(race: Race, metric: str, *keys: str) -> tuple[list[Row], dict[str, Any]]:
    runs = {"vi2d": race.ours(*keys), f"vi2d with `{QUICK}`": race.ours(*keys, QUICK)}
    rows = [(name, figures["metrics"][metric], seconds) for name, (figures, seconds) in runs.items()]
    return rows, runs["vi2d"][0]["baselines"]


def weather(race: Race) -> list[Row]:
    keys = "task=long_forecast", "data=weather", "task.horizon=96"
    (split,), (rows, _) = splits(*keys), _default_and_quick(race, "mse", *keys)
    mean, deviation = mean_and_deviation(split.table.values[: split.train_end])
    values = ((split.table.values - mean) / deviation).T.astype(np.float32)
    truth = np.lib.stride_tricks.sliding_window_view(values[:, split.validation_end :], 96, axis=1)
    sizes = 96, split.validation_end - split.train_end, values.shape[1] - split.validation_end
    return rows + [
        (name, float(np.square(found - truth).mean(dtype=np.float64)), seconds)
        for name, found, seconds in race.neural(values, *sizes)
    ]


def m4_hourly(race: Race) -> list[Row]:
    keys = "task=short_forecast", "data=m4_hourly"
    (split,), (rows, baselines) = splits(*keys), _default_and_quick(race, "owa", *keys)
    series = [
        np.split(one.values[:, 0], [end]) for one, end in zip(split.panel.tables, split.ends, strict=True)
    ]
    values = np.stack([np.r_[np.full(split.ends.max() - len(past), np.nan), past] for past, _ in series])
    truth, scales = np.stack([future for _, future in series]), [mase_scale(past, 24) for past, _ in series]
    for name, found, seconds in race.neural(values, split.horizon, split.horizon, 0):
        scores = with_owa(accuracy(found[:, 0], truth, np.array(scales)), baselines["naive2"])
        rows.append((name, scores["owa"] or np.nan, seconds))
    return rows


def uea(race: Race) -> list[Row]:
    """The mean accuracy, and the sum of the seconds."""
    figures = []
    for number, name in enumerate(UEA_SETS):
        keys = "task=classification", "data=uea", f"data.name={name}"
        (split,), (ours, own_seconds) = splits(*keys), race.ours(*keys)
        # MiniRocket needs equal lengths, and at least nine steps.
        length = max(9, *map(len, split.train.values + split.test.values))
        train, test = (
            np.stack([np.pad(case, ((0, length - len(case)), (0, 0))).T for case in part.values])
            for part in (split.train, split.test)
        )
        np.savez(race.given, train=train, labels=split.train.labels, test=test)
        for _ in range(1 if number else 2):  # the first call compiles
            _, seconds = race.peer("mini_rocket", race.given, race.found, race.threads)
        theirs = np.mean(np.load(race.found) == np.array(split.test.labels))
        figures.append([ours["metrics"]["accuracy"], theirs, own_seconds, seconds])
    means, sums = np.mean(figures, 0), np.sum(figures, 0)
    return [("vi2d", means[0], sums[2]), ("MiniRocket", means[1], sums[3])]


def smd(race: Race) -> list[Row]:
    keys = "task=anomaly", "data=smd", f"data.entities=[{MACHINES}]"
    entities, (ours, own_seconds) = splits(*keys), race.ours(*keys)
    parts = {
        f"{part}_{number}": getattr(split, part).values
        for number, split in enumerate(entities)
        for part in ("train", "test")
    }
    np.savez(race.given, **parts)
    _, seconds = race.peer("auto_encoder", race.given, found := race.folder / "scores.npz")
    theirs = [
        average_precision_score(split.test.labels, scores)
        for split, scores in zip(entities, np.load(found).values(), strict=True)
    ]
    return [
        ("vi2d", ours["metrics"]["auc_pr"], own_seconds),
        ("`vi2d detect`", *_detected(race, entities)),
        ("PyOD's autoencoder", np.mean(theirs), seconds),
    ]


def _detected(race: Race, entities: list[Any]) -> tuple[float, float]:
    """From one long CSV file of every machine's training and test rows. The AUC-PR is of the test rows."""
    wholes = [pd.DataFrame(np.r_[split.train.values, split.test.values]) for split in entities]
    rows = pd.concat(wholes, keys=MACHINES.split(","), names=["host"]).add_prefix("metric ").reset_index(0)
    rows.to_csv(race.folder / "fleet.csv", index=False)
    command = sys.executable, "-m", "vi2d", "detect", "fleet.csv", "data.entity_column=host"
    race.timed(*command, "--rows", "-o", "rows.parquet")
    scores = pd.read_parquet(race.folder / "rows.parquet").groupby("entity", sort=False)["score"]
    areas = [
        average_precision_score(split.test.labels, own.iloc[len(split.train) :])
        for split, (_, own) in zip(entities, scores, strict=True)
    ]
    return float(np.mean(areas)), race.timed(*command, "-o", "events.csv")[1]


RACES = {
    "weather": ("Weather at horizon 96", "MSE", weather),
    "m4_hourly": ("M4 Hourly", "OWA", m4_hourly),
    "uea": ("Ten UEA sets", "Accuracy", uea),
    "smd": ("Three SMD machines", "AUC-PR", smd),
}


def beside_peers(name: str, bench: Bench) -> str:
    title, metric, contest = RACES[name]
    with tempfile.TemporaryDirectory() as folder:
        rows = contest(Race(bench, Path(folder)))
    cells = [[who, float(score), seconds, f"{seconds / rows[0][2]:.2f}×"] for who, score, seconds in rows]
    return table(title, ["", metric, "Seconds", "Time beside vi2d's"], cells)
