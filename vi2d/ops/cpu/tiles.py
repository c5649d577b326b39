"""Moving vectors and tiles between memory and registers, and summing them along either axis."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vi2d.ops.cpu.simd import (
    FLOAT,
    LANES,
    ROWS,
    TILE,
    VectorType,
    instruction,
    join,
    repeat,
    shuffle,
    tile_type,
    vector_type,
)


def _read(builder: Any, pointer: Any, size: int) -> Any:
    return builder.load(builder.bitcast(pointer, ir.VectorType(FLOAT, size).as_pointer()), align=4)


def _write(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)


def _row_pointers(builder: Any, pointer: Any, stride: Any) -> list[Any]:
    return [builder.gep(pointer, [builder.mul(stride, stride.type(row))]) for row in range(ROWS)]


def _split(builder: Any, value: Any, size: int = LANES) -> list[Any]:
    return [shuffle(builder, value, range(first, first + size)) for first in range(0, value.type.count, size)]


def _add_all(builder: Any, values: list[Any]) -> Any:
    total = values[0]
    for value in values[1:]:
        total = builder.fadd(total, value, flags=["contract"])
    return total


@instruction(vector_type)
def full(builder: Any, number: Any) -> Any:
    return repeat(builder, number, LANES)


@instruction(tile_type)
def as_tile(builder: Any, value: Any) -> Any:
    return repeat(builder, value, TILE)


@instruction(vector_type)
def load(builder: Any, pointer: Any) -> Any:
    return _read(builder, pointer, LANES)


@instruction(vector_type)
def load_number(builder: Any, pointer: Any) -> Any:
    """One number, in every lane."""
    return repeat(builder, builder.load(pointer), LANES)


@instruction(tile_type)
def load_tile(builder: Any, pointer: Any) -> Any:
    return _read(builder, pointer, TILE)


@instruction(tile_type)
def load_rows(builder: Any, pointer: Any, stride: Any) -> Any:
    """A tile whose rows lie `stride` apart."""
    return join(builder, [_read(builder, row, LANES) for row in _row_pointers(builder, pointer, stride)])


@instruction(tile_type)
def spread(builder: Any, pointer: Any, stride: Any) -> Any:
    """ROWS numbers that lie `stride` apart, each filling one row of a tile."""
    numbers = [builder.load(row) for row in _row_pointers(builder, pointer, stride)]
    return join(builder, [repeat(builder, number, LANES) for number in numbers])


@instruction(types.none)
def store(builder: Any, pointer: Any, value: Any) -> None:
    _write(builder, pointer, value)


@instruction(types.none)
def clear_floats(builder: Any, pointer: Any, count: Any) -> None:
    cgutils.memset(builder, pointer, builder.mul(count, count.type(4)), 0)


@instruction(types.none)
def store_rows(builder: Any, pointer: Any, stride: Any, tile: Any) -> None:
    for target, row in zip(_row_pointers(builder, pointer, stride), _split(builder, tile), strict=True):
        _write(builder, target, row)


@instruction(types.none)
def add_to(builder: Any, pointer: Any, value: Any) -> None:
    _write(builder, pointer, _add_all(builder, [_read(builder, pointer, value.type.count), value]))


@instruction(vector_type)
def sum_rows(builder: Any, tile: Any) -> Any:
    return _add_all(builder, _split(builder, tile))


@instruction(VectorType(ROWS))
def lane_sums(builder: Any, tile: Any) -> Any:
    """ROWS numbers: each row's sum. It shuffles within groups of four lanes, where that is cheap."""

    def merge(first: Any, second: Any, *patterns: tuple[int, ...]) -> Any:
        picks = [[group + lane for group in range(0, LANES, 4) for lane in pattern] for pattern in patterns]
        return builder.fadd(*(shuffle(builder, first, pick, second) for pick in picks))

    rows, other = _split(builder, tile), LANES
    pairs = [
        merge(*rows[row : row + 2], (0, other, 1, other + 1), (2, other + 2, 3, other + 3)) for row in (0, 2)
    ]
    sums = merge(pairs[0], pairs[1], (0, 1, other, other + 1), (2, 3, other + 2, other + 3))
    return _add_all(builder, _split(builder, sums, ROWS))


@instruction(tile_type)
def fill_rows(builder: Any, numbers: Any) -> Any:
    """The tile whose rows each repeat one of ROWS numbers."""
    return shuffle(builder, numbers, (lane // LANES for lane in range(TILE)))
