"""RMS normalisation. A tile is one vector of each of four tokens."""

from vi2d.ops.cpu.arrays import Array, empty, padded, trimmed
from vi2d.ops.cpu.instructions import sqrt
from vi2d.ops.cpu.launch import inlined, launch
from vi2d.ops.cpu.simd import LANES, ROWS, Pointer, Vector
from vi2d.ops.cpu.tiles import add_to, as_tile, fill_rows, lane_sums, load, load_rows, store_rows, sum_rows
from vi2d.ops.reference import NORM_EPSILON


@inlined
def _inverse_rms(x: Pointer, stride: int, width: int, features: int) -> Vector:
    squares = as_tile(0.0)
    for lane in range(0, width, LANES):
        values = load_rows(x + lane, stride)
        squares += values * values
    return fill_rows(1.0 / sqrt(lane_sums(squares) * (1 / features) + NORM_EPSILON))


def _forward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    y: Pointer, x: Pointer, weight: Pointer, width: int, features: int,
) -> None:  # fmt: skip
    row = start
    while row < stop:
        at, stride = row * width, width if row + ROWS <= stop else 0
        scale = _inverse_rms(x + at, stride, width, features)
        for lane in range(0, width, LANES):
            store_rows(y + at + lane, stride, load_rows(x + at + lane, stride) * scale * load(weight + lane))
        row += ROWS if stride else 1


def _backward(
    start: int, stop: int, scratch: Pointer, d_weight: Pointer,
    d_x: Pointer, d_y: Pointer, x: Pointer, weight: Pointer, width: int, features: int,
) -> None:  # fmt: skip
    row = start
    while row < stop:
        at, stride = row * width, width if row + ROWS <= stop else 0
        scale, overlap = _inverse_rms(x + at, stride, width, features), as_tile(0.0)
        for lane in range(0, width, LANES):
            product = load_rows(d_y + at + lane, stride) * load_rows(x + at + lane, stride) * scale
            add_to(d_weight + lane, sum_rows(product) * (1.0 if stride else 1 / ROWS))
            overlap += product * load(weight + lane)
        overlap = fill_rows(lane_sums(overlap) * (1 / features)) * scale
        for lane in range(0, width, LANES):
            d_normed = load_rows(d_y + at + lane, stride) * load(weight + lane)
            store_rows(
                d_x + at + lane, stride, (d_normed - load_rows(x + at + lane, stride) * overlap) * scale
            )
        row += ROWS if stride else 1


def forward(x: Array, weight: Array) -> Array:
    """x: (..., width); weight: (width,)."""
    wide = padded(x)
    y, width = empty(*wide.shape), wide.shape[-1]
    launch(_forward, wide.size // width, 8 * x.size, y, wide, padded(weight), width, len(weight))
    return trimmed(y, x.shape)


def backward(d_y: Array, x: Array, weight: Array) -> tuple[Array, ...]:
    wide = padded(x)
    d_x, width = empty(*wide.shape), wide.shape[-1]
    operands = (d_x, padded(d_y), wide, padded(weight), width, len(weight))
    d_weight = launch(_backward, wide.size // width, 16 * x.size, *operands, totals=width)
    return trimmed(d_x, x.shape), trimmed(d_weight, weight.shape)
