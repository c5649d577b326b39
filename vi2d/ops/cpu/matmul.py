"""Products with a small matrix, where a BLAS would spend much of its time packing the operands."""

import numpy as np

from vi2d.ops.cpu.arrays import Array, empty, padded, trimmed, zeros
from vi2d.ops.cpu.functions import CHUNK, copy, silu_and_slope
from vi2d.ops.cpu.launch import launch, subroutine
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer, aligned
from vi2d.ops.cpu.tiles import (
    add_to,
    as_tile,
    load,
    load_rows,
    load_tile,
    spread,
    store,
    store_rows,
    sum_rows,
)


@subroutine
def _multiply(
    out: Pointer, initial: Pointer, initial_stride: int,
    a: Pointer, row_stride: int, inner_stride: int, b: Pointer,
    rows: int, inner: int, columns: int,
) -> None:  # fmt: skip
    """out = initial + a·b. `out` (rows, columns) and `b` (inner, columns) are contiguous."""
    row = 0
    while row < rows:
        whole = (
            1 if row + ROWS <= rows else 0
        )  # Otherwise all strides are 0, and a tile is one row four times.
        a_row, a_stride = a + row * row_stride, row_stride * whole
        for column in range(0, columns, 2 * LANES):
            target, source = out + row * columns + column, initial + row * initial_stride + column
            left = load_rows(source, initial_stride * whole)
            if column + LANES < columns:
                right = load_rows(source + LANES, initial_stride * whole)
                for k in range(inner):
                    factors = spread(a_row + k * inner_stride, a_stride)
                    left += factors * load(b + k * columns + column)
                    right += factors * load(b + k * columns + column + LANES)
                store_rows(target + LANES, columns * whole, right)
            else:
                for k in range(inner):
                    left += spread(a_row + k * inner_stride, a_stride) * load(b + k * columns + column)
            store_rows(target, columns * whole, left)
        row += ROWS if whole else 1


def _linear_forward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    y: Pointer, x: Pointer, weight: Pointer, bias: Pointer, rows: int, n_in: int, n_out: int, silu: bool,
) -> None:  # fmt: skip
    scratch = aligned(scratch)
    for first in range(start * CHUNK, stop * CHUNK, CHUNK):
        count, inputs = min(CHUNK, rows - first), x + first * n_in
        if silu:
            copy(scratch, LANES, inputs, LANES, count * n_in // LANES)
            for i in range(0, count * n_in, TILE):
                store(scratch + i, silu_and_slope(load_tile(scratch + i))[0])
            inputs = scratch
        _multiply(y + first * n_out, bias, 0, inputs, n_in, 1, weight, count, n_in, n_out)


def _linear_backward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    d_x: Pointer, d_y: Pointer, x: Pointer, weight: Pointer, rows: int, n_in: int, n_out: int, silu: bool,
) -> None:  # fmt: skip
    scratch = aligned(scratch)
    values, slopes = scratch, scratch + CHUNK * n_in
    d_weight, d_bias, nothing = totals, totals + n_out * n_in, totals + n_out * n_in + n_out
    for first in range(start * CHUNK, stop * CHUNK, CHUNK):
        count = min(CHUNK, rows - first)
        inputs, d_inputs, d_outputs = x + first * n_in, d_x + first * n_in, d_y + first * n_out
        _multiply(d_inputs, nothing, 0, d_outputs, n_out, 1, weight, count, n_out, n_in)
        if silu:
            copy(values, LANES, inputs, LANES, count * n_in // LANES)
            for i in range(0, count * n_in, TILE):
                value, slope = silu_and_slope(load_tile(values + i))
                store(values + i, value)
                store(slopes + i, slope)
            for i in range(0, count * n_in, LANES):
                store(d_inputs + i, load(d_inputs + i) * load(slopes + i))
            inputs = values
        _multiply(d_weight, d_weight, n_in, d_outputs, 1, n_out, inputs, n_out, count, n_in)
        for lane in range(0, n_out, LANES):
            total = as_tile(0.0)
            for row in range(0, count - ROWS + 1, ROWS):
                total += load_rows(d_outputs + row * n_out + lane, n_out)
            add_to(d_bias + lane, sum_rows(total))
            for row in range(count - count % ROWS, count):
                add_to(d_bias + lane, load(d_outputs + row * n_out + lane))


def _along_tokens(
    start: int, stop: int, scratch: Pointer, nothing: Pointer,
    y: Pointer, x: Pointer, matrix: Pointer, length: int, width: int,
) -> None:  # fmt: skip
    for series in range(start, stop):
        at = series * length * width
        _multiply(y + at, nothing, 0, matrix, length, 1, x + at, length, length, width)


def forward(x: Array, weight: Array, bias: Array | None, silu: bool) -> Array:
    """x·weightᵀ + bias, of SiLU(x) if `silu`. x: (..., in); weight: (out, in); bias: (out,)."""
    x, transposed = padded(x), padded(weight.T, LANES, LANES)
    n_in, n_out = transposed.shape
    y, rows = empty(*x.shape[:-1], n_out), x.size // n_in
    launch(
        _linear_forward, -(-rows // CHUNK), rows * n_in * n_out,
        y, x, transposed, zeros(n_out) if bias is None else padded(bias), rows, n_in, n_out, silu,
        scratch=CHUNK * n_in * silu,
    )  # fmt: skip
    return trimmed(y, (*x.shape[:-1], len(weight)))


def backward(d_y: Array, x: Array, weight: Array, bias: Array | None, silu: bool) -> tuple[Array, ...]:
    wide, matrix = padded(x), padded(weight, LANES, LANES)
    n_out, n_in = matrix.shape
    d_x, rows = empty(*wide.shape), wide.size // n_in
    totals = launch(
        _linear_backward, -(-rows // CHUNK), 2 * rows * n_in * n_out,
        d_x, padded(d_y), wide, matrix, rows, n_in, n_out, silu,
        scratch=2 * CHUNK * n_in * silu, totals=matrix.size + n_out + n_in,
    )  # fmt: skip
    gradients = trimmed(d_x, x.shape), trimmed(totals[: matrix.size].reshape(n_out, n_in), weight.shape)
    return gradients if bias is None else (*gradients, totals[matrix.size :][: len(bias)])


def along_tokens(x: Array, matrix: Array) -> Array:
    """matrix·x. x: (..., length, width); matrix: (length, length), a constant."""
    wide = padded(x)
    y, (length, width) = empty(*wide.shape), wide.shape[-2:]
    operands = (y, wide, np.ascontiguousarray(matrix), length, width)
    launch(_along_tokens, wide.size // (length * width), wide.size * length, *operands, totals=width)
    return trimmed(y, x.shape)
