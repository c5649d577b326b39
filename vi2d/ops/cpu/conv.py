"""The causal convolution. A task is one chunk of one sample, and a tile is four neighbouring steps."""

import torch
from torch import Tensor

from vi2d.ops.cpu.functions import CHUNK, clear, copy, silu_and_slope
from vi2d.ops.cpu.launch import empty, inlined, launch, padded
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer, Vector
from vi2d.ops.cpu.tiles import add_to, as_tile, load, load_tile, store, sum_rows


@inlined
def _stage(column: Pointer, series: Pointer, width: int, length: int, first: int, count: int) -> None:
    """Gather steps first, first + 1, ... of one vector of features, with zeros outside the series."""
    low, high = max(-first, 0), min(count, length - first)
    clear(column, low)
    copy(column + low * LANES, LANES, series + (first + low) * width, width, high - low)
    clear(column + high * LANES, count - high)


@inlined
def _convolve(total: Vector, column: Pointer, weight: Pointer, stride: int, taps: int) -> Vector:
    for tap in range(taps):
        total += load_tile(column + tap * LANES) * load(weight + tap * stride)
    return total


def _forward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    y: Pointer, x: Pointer, weight: Pointer, bias: Pointer, length: int, width: int, taps: int, silu: bool,
) -> None:  # fmt: skip
    out, column = scratch, scratch + CHUNK * LANES
    chunks = (length + CHUNK - 1) // CHUNK
    for task in range(start, stop):
        first = task % chunks * CHUNK
        count = min(CHUNK, length - first)
        for lane in range(0, width, LANES):
            series = task // chunks * length * width + lane
            _stage(column, x + series, width, length, first - taps + 1, count + taps - 1)
            for i in range(0, count * LANES, TILE):
                store(out + i, _convolve(as_tile(load(bias + lane)), column + i, weight + lane, width, taps))
            if silu:
                for i in range(0, count * LANES, TILE):
                    store(out + i, silu_and_slope(load_tile(out + i))[0])
            copy(y + series + first * width, width, out, LANES, count)


def _backward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    d_x: Pointer, d_y: Pointer, x: Pointer, weight: Pointer, bias: Pointer,
    length: int, width: int, taps: int, silu: bool,
) -> None:  # fmt: skip
    room = (CHUNK + 2 * taps + ROWS) * LANES
    out, column, d_out = scratch, scratch + room, scratch + 2 * room
    d_weight, d_bias = totals, totals + taps * width
    chunks = (length + CHUNK - 1) // CHUNK
    for task in range(start, stop):
        first = task % chunks * CHUNK
        count = min(CHUNK, length - first)
        # An input reaches taps − 1 later outputs. Whole tiles are staged, since they are summed.
        reach = (count + taps - 1 + ROWS - 1) // ROWS * ROWS
        for lane in range(0, width, LANES):
            series = task // chunks * length * width + lane
            _stage(column, x + series, width, length, first - taps + 1, reach + taps - 1)
            _stage(d_out, d_y + series, width, length, first, reach)
            if silu:
                live = min(reach, length - first) * LANES
                for i in range(0, live, TILE):
                    store(
                        out + i, _convolve(as_tile(load(bias + lane)), column + i, weight + lane, width, taps)
                    )
                for i in range(0, live, TILE):
                    store(d_out + i, load_tile(d_out + i) * silu_and_slope(load_tile(out + i))[1])
            last_tap, total = weight + (taps - 1) * width + lane, as_tile(0.0)
            for i in range(0, count * LANES, TILE):
                store(out + i, _convolve(as_tile(0.0), d_out + i, last_tap, -width, taps))
                total += load_tile(d_out + i)
            add_to(d_bias + lane, sum_rows(total))
            copy(d_x + series + first * width, width, out, LANES, count)
            for tap in range(taps):
                total = as_tile(0.0)
                for i in range(0, count * LANES, TILE):
                    total += load_tile(d_out + i) * load_tile(column + i + tap * LANES)
                add_to(d_weight + tap * width + lane, sum_rows(total))


def forward(x: Tensor, weight: Tensor, bias: Tensor, silu: bool) -> Tensor:
    x, taps = padded(x), weight.shape[1]
    batch, length, width = x.shape
    y = torch.empty_like(x)
    launch(
        _forward, batch * -(-length // CHUNK), 30 * x.numel(),
        y, x, padded(weight.T), padded(bias), length, width, taps, silu, scratch=(2 * CHUNK + taps) * LANES,
    )  # fmt: skip
    return y


def backward(d_y: Tensor, x: Tensor, weight: Tensor, bias: Tensor, silu: bool) -> tuple[Tensor, ...]:
    x, taps = padded(x), weight.shape[1]
    batch, length, width = x.shape
    d_x = empty(batch, length, width)
    totals = launch(
        _backward, batch * -(-length // CHUNK), 60 * x.numel(),
        d_x, padded(d_y), x, padded(weight.T), padded(bias), length, width, taps, silu,
        scratch=3 * (CHUNK + 2 * taps + ROWS) * LANES, totals=(taps + 1) * width,
    ).view(taps + 1, width)  # fmt: skip
    return d_x, totals[:-1].T, totals[-1].clone()
