"""Forecasts with no training: series a second beside two peers, and the command beside its imports."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks.measure import Bench, Job, table
from vi2d import Forecaster

SERIES, ROWS, PEER_SERIES = 2000, 120, 256


def untrained_forecasts(bench: Bench) -> str:
    random, months = np.random.default_rng(0), pd.date_range("2015-01-01", periods=ROWS, freq="MS")
    season = np.tile(random.normal(0, 0.1, (SERIES, 12)), ROWS // 12)
    level = random.normal(0.003, 0.02, (SERIES, ROWS)).cumsum(1)
    values = 100 * np.exp(level + season + random.normal(0, 0.03, (SERIES, ROWS)))
    panel = pd.DataFrame({"sales": values.ravel()}, pd.MultiIndex.from_product([range(SERIES), months]))

    def command(*words: object) -> Job:
        return lambda: subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as scratch:
        small, large, array = (Path(scratch, name) for name in ("small.csv", "large.parquet", "series.npy"))
        panel.loc[0].rename_axis("month").to_csv(small)
        panel.rename_axis(["id", "month"]).reset_index().to_parquet(large)
        np.save(array, values[:PEER_SERIES])
        ours, whole, started, imported = bench.times(
            lambda: Forecaster(horizon=12, max_steps=0).fit(panel).predict_interval(coverage=0.8),
            command("-m", "vi2d", "forecast", large, "--horizon", 12),
            command("-m", "vi2d", "forecast", small, "--horizon", 12),
            command("-c", "import torch, pandas"),
        )
        theirs = 1 / bench.peer("auto_ets", array)[0]
        chronos = 1 / bench.peer("chronos_2", array, torch.get_num_threads())[0]
    rate = 1e3 * SERIES / ours
    bench.compare("Forecasts with no training", "AutoETS, one series after another", rate / theirs)
    bench.compare("Forecasts with no training", "Chronos-2, in one batch", rate / chronos)
    bench.compare("`vi2d forecast` on a small file", "Importing torch and pandas", started / imported)
    return table(
        "Forecasts with no training",
        ["", "Series a second", "Seconds"],
        [
            [f"`Forecaster(max_steps=0)`, `fit` and an interval for {SERIES:,} series", rate, ours / 1e3],
            ["`vi2d forecast` on the same, from start to end", 1e3 * SERIES / whole, whole / 1e3],
            [f"statsforecast's `AutoETS` on {PEER_SERIES} of them", theirs, PEER_SERIES / theirs],
            ["Chronos-2 on the same ones", chronos, PEER_SERIES / chronos],
            ["`vi2d forecast` on one", "", started / 1e3],
            ["`import torch, pandas`", "", imported / 1e3],
        ],
        f"The series are simulated, with {ROWS} months each, and the horizon is 12.",
    )
