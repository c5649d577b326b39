"""Timing, peak memory and Markdown tables."""

import ctypes
import gc
import math
import os
import platform
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar
from unittest.mock import patch

import numba
import torch

from vi2d.ops.cpu.arrays import spare
from vi2d.ops.cpu.simd import LANES

Job = Callable[[], object]
Result = TypeVar("Result")

_TURN_SECONDS = 0.15


class Bench:
    def __init__(self, rounds: int, peers: str | None = None) -> None:
        """peers: the Python of an environment that has the other libraries."""
        self.rounds, self.peers = rounds, peers
        self.ratios: list[list[str]] = []

    def times(self, *jobs: Job) -> list[float]:
        """Each job's median time in ms. Once warm they take turns, so that a slow spell hits them all."""
        for job in jobs:
            job()
        turns = [[_turn(job) for job in jobs] for _ in range(self.rounds)]
        return [1e3 * statistics.median(column) for column in zip(*turns, strict=True)]

    def peer(self, name: str, *words: object) -> list[float]:
        """The numbers that a script in peers/ prints last. NaN where there is no environment for it."""
        if self.peers is None:
            return [math.nan]
        command = [self.peers, str(Path(__file__).with_name("peers") / f"{name}.py"), *map(str, words)]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return [float(word) for word in printed.splitlines()[-1].split()]

    def compare(self, what: str, against: str, ratio: float) -> None:
        self.ratios.append([what, against, times(ratio)])

    def summary(self) -> str:
        return table("Summary", ["What", "Against", "Measured"], self.ratios)


def _turn(job: Job) -> float:
    seconds: list[float] = []
    while sum(seconds) < _TURN_SECONDS:
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def peak_megabytes(job: Job) -> float:
    """How far one call raises the resident memory. It needs Linux and glibc, and is NaN elsewhere."""

    def status(field: str) -> float:
        return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024

    if platform.libc_ver()[0] != "glibc":
        return math.nan
    gc.collect()
    spare.clear()
    ctypes.CDLL(None).malloc_trim(0)  # Otherwise the job reuses memory that is free but still resident.
    try:
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    except OSError:
        return math.nan
    before = status("VmRSS")
    job()
    return max(status("VmHWM") - before, 0.01)


def forward_and_backward(function: Callable[..., torch.Tensor], *tensors: torch.Tensor) -> Job:
    leaves = [x.detach().requires_grad_() for x in tensors]
    weights = list(function.parameters()) if isinstance(function, torch.nn.Module) else []

    def job() -> None:
        y = function(*leaves)
        torch.autograd.grad(y, leaves + weights, y.detach())

    return job


def without_kernels(function: Callable[..., Result]) -> Callable[..., Result]:
    """The same function in plain PyTorch."""
    return patch.dict(os.environ, VI2D_SCAN="torch")(function)


def times(ratio: float) -> str:
    return "n/a" if math.isnan(ratio) else f"{ratio:.2f}×" if ratio < 10 else f"{ratio:.1f}×"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = "") -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "n/a" if math.isnan(value) else f"{value:.0f}" if value >= 100 else f"{value:.3g}"

    lines = [f"| {' | '.join(map(cell, row))} |" for row in [header, ["---"] * len(header), *rows]]
    return "\n\n".join(filter(None, [f"### {title}", "\n".join(lines), note]))


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = named[1] if named else platform.processor()
    return (
        f"{processor}, {torch.get_num_threads()} threads, vectors of {LANES} floats. "
        f"Python {platform.python_version()}, PyTorch {torch.__version__}, numba {numba.__version__}. "
        "Times are medians of forward plus backward in float32. Memory is the rise in peak resident memory."
    )
