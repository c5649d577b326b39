"""The scans on their own."""

import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any
from unittest.mock import patch

import torch
from mambapy.mamba import MambaBlock
from torch import Tensor

from benchmarks.measure import Bench, Job, Result, forward_and_backward, peak_megabytes, table, times
from vi2d.ops import chunked, reference, selective_scan, vi2d_scan
from vi2d.ops.cpu.launch import launch
from vi2d.ops.cpu.simd import TILE, Pointer
from vi2d.ops.cpu.threads import share_out
from vi2d.ops.cpu.tiles import load, load_tile, store

# batch, length, width, state
SCAN_SHAPES = [(32, 133, 128, 16), (608, 25, 32, 8), (224, 96, 64, 16), (4, 2048, 128, 16)]
# batch, channels, length, width, state
VI2D_SHAPES = [(16, 38, 25, 32, 8), (16, 321, 25, 32, 8)]
SCAN_PEERS: dict[str, Callable[..., Tensor]] = {
    "A plain PyTorch loop": reference.selective_scan,
    "A chunked PyTorch scan": chunked.selective_scan,
    "mambapy's `pscan`": partial(MambaBlock.selective_scan, None),
}


def _scan_inputs(batch: int, length: int, width: int, state: int) -> list[Tensor]:
    u, delta = torch.randn(batch, length, width), 0.1 * torch.rand(batch, length, width)
    A = -torch.arange(1.0, state + 1).repeat(width, 1)
    return [u, delta, A, *torch.randn(2, batch, length, state), torch.ones(width)]


def _vi2d_inputs(batch: int, channels: int, length: int, width: int, state: int) -> list[Tensor]:
    field, delta, A, _, _, D = _scan_inputs(batch, length, width, state)
    x, BC = torch.randn(batch, channels, length, width), torch.randn(batch, channels, length, 2 * state)
    return [x, field, delta, A, BC, torch.randn(state), D]


def _multiply_add(start: int, stop: int, scratch: Pointer, zeros: Pointer) -> None:
    """Twelve independent chains in registers, which is as fast as the processor goes."""
    a, b, c, factor = load_tile(zeros), load_tile(zeros + TILE), load_tile(zeros + 2 * TILE), load(zeros)
    for _ in range(start, stop):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
    store(zeros, a + b + c)


_REPEATS = 2_000_000
_MULTIPLY_ADDS = _REPEATS * 3 * TILE
_PEAK = partial(launch, _multiply_add, _REPEATS, _MULTIPLY_ADDS, totals=3 * TILE)


def selective_scan_speed(bench: Bench) -> str:
    rows, ratios = [], []
    for shape in SCAN_SHAPES:
        inputs = _scan_inputs(*shape)
        scans: list[Callable[..., Tensor]] = [selective_scan, *SCAN_PEERS.values()]
        jobs = [forward_and_backward(scan, *inputs) for scan in scans]
        ours, *peers, peak_ms = bench.times(*jobs, _PEAK)
        per_element, per_multiply_add = 1e6 * ours / torch.Size(shape).numel(), 1e6 * peak_ms / _MULTIPLY_ADDS
        memory = " / ".join(f"{peak_megabytes(job):.0f}" for job in jobs)
        rows.append([str(shape)[1:-1], ours, *peers, memory, per_element, per_multiply_add])
        ratios.append([peer / ours for peer in (min(peers), *peers)])
    against = ["The fastest peer at each shape", *SCAN_PEERS]
    for name, column in zip(against, zip(*ratios, strict=True), strict=True):
        bench.compare("Selective scan, geometric mean", name, geometric_mean(column))
    header = ["Batch, length, width, state", "Ours, ms", *(f"{name}, ms" for name in SCAN_PEERS)]
    return table(
        "Selective scan",
        [*header, "MB, in that order", "ns per state element", "ns per multiply-add"],
        rows,
        "The last column is the processor's limit on the same threads.",
    )


def vi2d_scan_speed(bench: Bench) -> str:
    rows = []
    for shape in VI2D_SHAPES:
        inputs = _vi2d_inputs(*shape)
        scans = (vi2d_scan, partial(reference.vi2d_by_selective_scans, selective_scan, zoh=False))
        jobs = [forward_and_backward(scan, *inputs) for scan in scans]
        ours, twice = bench.times(*jobs)
        per_element = 1e6 * ours / torch.Size(shape).numel()
        rows.append([str(shape)[1:-1], ours, twice, *map(peak_megabytes, jobs), per_element])
        bench.compare(f"VI 2D scan, {shape[1]} channels", "Two calls of our selective scan", twice / ours)
    header = [
        "Batch, channels, length, width, state",
        "Ours, ms",
        "Two scans, ms",
        "Ours, MB",
        "Two scans, MB",
    ]
    return table("VI 2D scan", [*header, "ns per state element"], rows)


def _on_threads(count: int, job: Callable[[], Result]) -> Result:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    result = job()
    torch.set_num_threads(before)
    return result


def _inside_kernels(job: Job) -> float:
    """The share of a job's time that is spent in the kernels, which is the part that threads can divide."""
    inside = []

    def timed(*arguments: Any) -> Any:
        start, result = time.perf_counter(), share_out(*arguments)
        inside.append(time.perf_counter() - start)
        return result

    with patch("vi2d.ops.cpu.launch.share_out", timed):
        start = time.perf_counter()
        for _ in range(50):
            job()
        return sum(inside) / (time.perf_counter() - start)


def thread_speed(bench: Bench) -> str:
    def gain(job: Job) -> tuple[float, float, float]:
        one, two = bench.times(partial(_on_threads, 1, job), partial(_on_threads, 2, job))
        return one, two, one / two

    rows, limit = [], gain(_PEAK)[2]
    bench.compare("Multiply-adds in registers on two threads", "One thread", limit)
    scans: list[tuple[str, Callable, Callable, list]] = [
        ("Selective scan", selective_scan, _scan_inputs, [*SCAN_SHAPES, (1, 2048, 128, 16)]),
        ("VI 2D scan", vi2d_scan, _vi2d_inputs, [*VI2D_SHAPES, (1, 321, 96, 32, 8)]),
    ]
    for name, scan, inputs, shapes in scans:
        ratios = []
        for shape in shapes:
            one, two, ratio = gain(job := forward_and_backward(scan, *inputs(*shape)))
            share = _on_threads(1, partial(_inside_kernels, job))
            bound = 1 / (1 - share + share / limit)
            rows.append([name, str(shape)[1:-1], one, two, times(ratio), f"{1 - share:.0%}", times(bound)])
            ratios.append(ratio)
        bench.compare(f"{name} on two threads, geometric mean", "One thread", geometric_mean(ratios))
    header = ["Scan", "Shape", "One thread, ms", "Two threads, ms", "Gain", "Serial part", "Amdahl's bound"]
    return table("Threads", header, rows)
