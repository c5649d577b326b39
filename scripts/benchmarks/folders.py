"""`vi2d forecast` on a small and a large folder of Parquet files."""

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

SERIES, ROWS, ITEMS, HORIZON = (20_000, 200_000), 500, 1000, 28


def write_sales(folder: Path, n_series: int) -> None:
    """Daily counts with a weekly season, in one partition per store."""
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=ROWS)
    for store in range(n_series // ITEMS):
        rates = random.lognormal(2, 1, (ITEMS, 1)) * (1 + 0.3 * np.sin(2 * np.pi * np.arange(ROWS) / 7))
        columns = {"item": np.arange(ITEMS).repeat(ROWS), "date": np.tile(days, ITEMS)}
        (own := folder / f"store={store}").mkdir(parents=True)
        pd.DataFrame(columns | {"units": random.poisson(rates).ravel()}).to_parquet(own / "sales.parquet")


def _forecast(folder: Path) -> tuple[float, float]:
    """Seconds, and the peak of resident memory in MB. It needs Linux."""
    command = [sys.executable, "-m", "vi2d", "forecast", str(folder), "--horizon", str(HORIZON)]
    environment, start = os.environ | {"OMP_NUM_THREADS": str(torch.get_num_threads())}, time.perf_counter()
    with subprocess.Popen([*command, "-o", f"{folder}.parquet"], env=environment) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"vi2d forecast failed on {folder}.")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def many_series(bench: Bench) -> str:
    rows = []
    for count in SERIES:
        with tempfile.TemporaryDirectory() as folder:
            write_sales(Path(folder, "sales"), count)
            rows.append((f"{count:,}", *_forecast(Path(folder, "sales"))))
    bench.compare(f"The time for {rows[1][0]} series", f"That for {rows[0][0]}", rows[1][1] / rows[0][1])
    return table(f"A folder of series with {ROWS} rows", ["Series", "Seconds", "Peak memory, MB"], rows)
