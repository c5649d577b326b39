"""The causal convolution. A task is one chunk of one sample, and a tile is four neighbouring steps."""

import math

from vi2d.ops.cpu.arrays import Array, empty, padded, trimmed
from vi2d.ops.cpu.functions import CHUNK, clear, copy, silu_and_slope
from vi2d.ops.cpu.launch import inlined, launch
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer, Vector, aligned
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
    scratch = aligned(scratch)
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
    scratch = aligned(scratch)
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


def forward(x: Array, weight: Array, bias: Array, silu: bool) -> Array:
    """x: (..., length, width); weight: (width, taps); bias: (width,)."""
    wide, taps = padded(x), weight.shape[1]
    *series, length, width = wide.shape
    y = empty(*wide.shape)
    launch(
        _forward, math.prod(series) * -(-length // CHUNK), 30 * x.size,
        y, wide, padded(weight.T), padded(bias), length, width, taps, silu,
        scratch=(2 * CHUNK + taps) * LANES,
    )  # fmt: skip
    return trimmed(y, x.shape)


def backward(d_y: Array, x: Array, weight: Array, bias: Array, silu: bool) -> tuple[Array, ...]:
    wide, taps = padded(x), weight.shape[1]
    *series, length, width = wide.shape
    d_x = empty(*wide.shape)
    totals = launch(
        _backward, math.prod(series) * -(-length // CHUNK), 60 * x.size,
        d_x, padded(d_y), wide, padded(weight.T), padded(bias), length, width, taps, silu,
        scratch=3 * (CHUNK + 2 * taps + ROWS) * LANES, totals=(taps + 1) * width,
    ).reshape(taps + 1, width)  # fmt: skip
    return trimmed(d_x, x.shape), trimmed(totals[:-1].T, weight.shape), trimmed(totals[-1], bias.shape)
