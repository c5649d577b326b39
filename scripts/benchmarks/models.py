"""The Mamba block and whole backbones."""

from typing import Any

import torch
from mambapy.mamba import MambaBlock, MambaConfig

import vi2d
from benchmarks.measure import Bench, Job, forward_and_backward, peak_megabytes, table, times, without_kernels
from vi2d.layers.mamba import Mamba


def mamba_block(bench: Bench) -> str:
    ours, peer = Mamba(64), MambaBlock(MambaConfig(d_model=64, n_layers=1))
    peer.load_state_dict(ours.state_dict())
    rows: list[list[Any]] = []
    for batch, length in [(32, 133), (4, 2048)]:
        tokens = torch.randn(batch, length, 64)
        kernels, mambapy = (forward_and_backward(block, tokens) for block in (ours, peer))
        jobs = [kernels, without_kernels(kernels), mambapy]
        rows.append([f"{batch}, {length}", *bench.times(*jobs), *map(peak_megabytes, jobs)])
    peers = ["`VI2D_SCAN=torch`", "mambapy"]
    for what, best, (own, *others) in [
        ("Mamba block, length 133", "fastest", rows[0][1:4]),
        ("Mamba block, length 2048, less memory", "leanest", rows[1][4:]),
    ]:
        least, name = min(zip(others, peers, strict=True))
        bench.compare(what, f"The {best} peer, {name}", least / own)
    header = ["Batch, length", *(f"{name}, {unit}" for unit in ("ms", "MB") for name in ("Ours", *peers))]
    return table("Mamba block of width 64", header, rows)


def _training_step(name: str, batch: int, length: int, channels: int, **options: Any) -> Job:
    """Forward, backward and AdamW for a backbone, under a loss that costs next to nothing."""
    backbone = vi2d.create_backbone(name, channels, length, **options)
    optimizer = torch.optim.AdamW(backbone.parameters(), lr=1e-5, fused=True)
    series = torch.randn(batch, length, channels)

    def step() -> None:
        encoding = backbone(series)
        (encoding.tokens.square().mean() + encoding.aux_loss).backward()
        optimizer.step()
        optimizer.zero_grad()

    return step


def training_steps(bench: Bench) -> str:
    rows = []
    for name in ("vi2d", "s2tx", "sst"):
        step = _training_step(name, 32, 96, 21)
        jobs = [step, without_kernels(step)]
        ours, plain = bench.times(*jobs)
        rows.append([name, ours, plain, *map(peak_megabytes, jobs)])
        bench.compare(f"Training step of {name}", "The same model with `VI2D_SCAN=torch`", plain / ours)
    header = ["Backbone", "Kernels, ms", "PyTorch, ms", "Kernels, MB", "PyTorch, MB"]
    return table(
        "Training step", header, rows, "Default options, batch 32, 96 steps, 21 channels, with AdamW."
    )


def scaling(bench: Bench) -> str:
    base = {"batch": 16, "length": 96, "channels": 32}
    shapes = [base, *(base | {axis: 10 * size} for axis, size in base.items())]
    jobs = [_training_step("vi2d", **shape, patch=4) for shape in shapes]
    rows = []
    milliseconds, megabytes = bench.times(*jobs), list(map(peak_megabytes, jobs))
    for axis, shape, time, memory in zip([None, *base], shapes, milliseconds, megabytes, strict=True):
        growth = {"time": time / milliseconds[0], "memory": memory / megabytes[0]}
        rows.append([*shape.values(), time, memory, *map(times, growth.values())])
        for cost, ratio in growth.items() if axis else ():
            bench.compare(f"vi2d at ten times the {axis}, {cost}", "One times", ratio)
    header = ["Batch", "Length", "Channels", "ms", "MB", "Time", "Memory"]
    return table(
        "Growth of a vi2d training step", header, rows, "Patches of 4 steps, so tokens grow with length."
    )


def backbones_by_channels(bench: Bench) -> str:
    rows = []
    for name in vi2d.list_backbones():
        jobs = [_training_step(name, 8, 96, channels) for channels in (32, 320)]
        (few, many), (small, large) = bench.times(*jobs), map(peak_megabytes, jobs)
        rows.append([name, few, many, times(many / few), small, large, times(large / small)])
    header = ["Backbone", "32 channels, ms", "320 channels, ms", "Growth", "32, MB", "320, MB", "Growth"]
    return table("Every backbone by channel count", header, rows, "One training step: batch 8, 96 steps.")
