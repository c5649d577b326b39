"""A first command, which compiles, beside the same command once the cache is filled."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks.measure import Bench, table

_RUN = "run task={} data=demo train.max_steps=10"
COMMANDS = [*map(_RUN.format, ("anomaly", "classification", "forecast")), "forecast sales.csv --horizon 12"]


def first_commands(bench: Bench) -> str:
    rows = []
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (_seconds(command, cache) for _ in range(2))
        rows.append((f"`vi2d {command}`", cold, warm, cold - warm))
    return table(
        "Compiling",
        ["Command", "First time, s", "Second time, s", "Wait, s"],
        rows,
        "Each command runs twice, from start to end, beginning with an empty `NUMBA_CACHE_DIR`.",
    )


def _seconds(command: str, cache: str) -> float:
    """In a folder of its own, or a run would find itself finished."""
    settings = {"NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": str(torch.get_num_threads())}
    with tempfile.TemporaryDirectory() as folder:
        months = pd.date_range("2015-01-01", periods=120, freq="MS", name="month")
        pd.DataFrame({"sales": 100 + np.sin(np.arange(120))}, months).to_csv(Path(folder, "sales.csv"))
        words, start = [sys.executable, "-m", "vi2d", *command.split()], time.perf_counter()
        subprocess.run(words, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
        return time.perf_counter() - start
