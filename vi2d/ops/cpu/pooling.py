"""Attention pooling over the channels. A tile is one vector of each of four neighbouring steps."""

import math

from vi2d.ops.cpu.arrays import Array, empty, padded, trimmed
from vi2d.ops.cpu.functions import LOG2_E, exp2
from vi2d.ops.cpu.instructions import at_least
from vi2d.ops.cpu.launch import inlined, launch
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer, Vector
from vi2d.ops.cpu.tiles import (
    add_to,
    as_tile,
    lane_sums,
    load,
    load_rows,
    load_tile,
    spread,
    store,
    store_rows,
    sum_rows,
)


@inlined
def _dots(x: Pointer, x_stride: int, other: Pointer, other_stride: int, width: int) -> Vector:
    products = as_tile(0.0)
    for lane in range(0, width, LANES):
        products += load_rows(x + lane, x_stride) * load_rows(other + lane, other_stride)
    return lane_sums(products)


@inlined
def _softmax(
    shares: Pointer, x: Pointer, query: Pointer, stride: int, channels: int, series: int, width: int
) -> Vector:
    """Write each channel's unscaled share of the four steps, and return the scale."""
    highest, total = lane_sums(as_tile(-math.inf)), as_tile(0.0)
    for channel in range(channels):
        scores = _dots(x + channel * series, stride, query, 0, width)
        store(shares + channel * ROWS, scores)
        highest = at_least(scores, highest)
    for i in range(0, channels * ROWS, TILE):
        store(shares + i, exp2((load_tile(shares + i) - highest) * LOG2_E))
    for channel in range(channels):
        total += spread(shares + channel * ROWS, 1)
    return 1.0 / total


def _forward(
    start: int, stop: int, shares: Pointer, totals: Pointer,
    pooled: Pointer, x: Pointer, query: Pointer, channels: int, length: int, width: int,
) -> None:  # fmt: skip
    series = length * width
    for sample in range(start, stop):
        t = 0
        while t < length:
            steps, stride = x + sample * channels * series + t * width, width if t + ROWS <= length else 0
            scale = _softmax(shares, steps, query, stride, channels, series, width)
            for lane in range(0, width, LANES):
                total = as_tile(0.0)
                for channel in range(channels):
                    total += spread(shares + channel * ROWS, 1) * load_rows(
                        steps + channel * series + lane, stride
                    )
                store_rows(pooled + sample * series + t * width + lane, stride, total * scale)
            t += ROWS if stride else 1


def _backward(
    start: int, stop: int, shares: Pointer, d_query: Pointer,
    d_x: Pointer, d_pooled: Pointer, x: Pointer, query: Pointer, channels: int, length: int, width: int,
) -> None:  # fmt: skip
    series, d_shares = length * width, shares + channels * ROWS + TILE
    for sample in range(start, stop):
        t = 0
        while t < length:
            first, stride = sample * channels * series + t * width, width if t + ROWS <= length else 0
            d_out, expected = d_pooled + sample * series + t * width, as_tile(0.0)
            scale = _softmax(shares, x + first, query, stride, channels, series, width)
            for channel in range(channels):
                store(
                    d_shares + channel * ROWS,
                    _dots(x + first + channel * series, stride, d_out, stride, width),
                )
                expected += spread(shares + channel * ROWS, 1) * spread(d_shares + channel * ROWS, 1)
            expected *= scale
            for channel in range(channels):
                share = spread(shares + channel * ROWS, 1) * scale
                d_score = share * (spread(d_shares + channel * ROWS, 1) - expected)
                for lane in range(0, width, LANES):
                    at = first + channel * series + lane
                    store_rows(
                        d_x + at,
                        stride,
                        share * load_rows(d_out + lane, stride) + d_score * load(query + lane),
                    )
                    add_to(
                        d_query + lane,
                        sum_rows(d_score * load_rows(x + at, stride)) * (1.0 if stride else 1 / ROWS),
                    )
            t += ROWS if stride else 1


def forward(x: Array, query: Array) -> Array:
    """x: (batch, channels, length, width); query: (width,) -> (batch, length, width)."""
    x = padded(x)
    batch, channels, length, width = x.shape
    pooled, operands = empty(batch, length, width), (x, padded(query), channels, length, width)
    launch(_forward, batch, 6 * x.size, pooled, *operands, scratch=channels * ROWS + TILE)
    return trimmed(pooled, (batch, length, len(query)))


def backward(d_pooled: Array, x: Array, query: Array) -> tuple[Array, ...]:
    wide = padded(x)
    batch, channels, length, width = wide.shape
    d_x = empty(*wide.shape)
    operands = (d_x, padded(d_pooled), wide, padded(query), channels, length, width)
    d_query = launch(
        _backward, batch, 16 * x.size, *operands, scratch=2 * (channels * ROWS + TILE), totals=width
    )
    return trimmed(d_x, x.shape), trimmed(d_query, query.shape)
