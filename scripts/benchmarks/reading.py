"""The memory that reading a file takes, as a multiple of its size: python scripts/benchmarks/reading.py

It needs Linux. Each file is read in a process of its own.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data import DataConfig, read_cases, read_panel, read_table

ROWS = 1_000_000


def files() -> Iterator[tuple[str, str, str]]:
    """What each file is, how to read it, and its text."""
    rng, times = np.random.default_rng(0), pd.date_range("2020-01-01", periods=ROWS, freq="min", name="time")
    wide = pd.DataFrame(rng.normal(50, 9, (ROWS // 4, 16)).round(2), times[: ROWS // 4]).add_prefix("c")
    yield "16 channels", "table", wide.to_csv()
    german = wide.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\r\n")
    yield "The same in German spelling, with a footer", "table", german + "\nQuelle: Werk Süd, 5 €\n"
    yield "The same between spaces", "table", wide.to_csv(sep=" ", index=False)
    yield "Switches of one digit", "table", (wide > 50).astype(int).to_csv(index=False) * 3
    one = pd.DataFrame({"load": rng.integers(100, size=ROWS)}, times)
    yield "One channel, with gaps", "table", one[one.load > 0].to_csv(date_format="%m/%d/%Y %H:%M")
    long = {"id": np.arange(ROWS) // 1000, "date": np.tile(pd.date_range("2020", periods=1000), ROWS // 1000)}
    yield "A long table of 1,000 series", "panel", one.assign(**long).to_csv(index=False)
    yield "The same side by side", "table", one.assign(**long).to_csv(index=False)
    cases = pd.DataFrame(np.c_[np.arange(4000) % 3, rng.normal(size=(4000, 500)).round(6)])
    yield "A row per case", "cases", cases.to_csv(sep="\t", header=False, index=False)


def megabytes(field: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def measure(how: str, path: str) -> str:
    before, start, size = megabytes("VmRSS"), time.process_time(), Path(path).stat().st_size / 2**20
    if how == "table":
        read_table(path, DataConfig(), regular=True)
    else:
        (read_panel if how == "panel" else read_cases)(path, DataConfig())
    return f"{size:.0f} | {(megabytes('VmHWM') - before) / size:.1f} | {time.process_time() - start:.1f}"


def main() -> None:
    print("| File | MiB | Memory, times its size | Seconds |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, how, text in files():
            (path := Path(folder, "file.csv")).write_bytes(text.encode())
            figures = subprocess.check_output([sys.executable, __file__, how, path], text=True)
            print(f"| {name} | {figures.strip()} |", flush=True)


if __name__ == "__main__":
    print(measure(*sys.argv[1:])) if sys.argv[1:] else main()
