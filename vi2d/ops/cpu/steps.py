"""What both scans do to the step Δ before and after a chunk, and the layout they share for A."""

from vi2d.ops.cpu.arrays import Array, padded, round_up
from vi2d.ops.cpu.functions import CHUNK, copy, sigmoid, softplus
from vi2d.ops.cpu.launch import subroutine
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer
from vi2d.ops.cpu.tiles import load_tile, store


@subroutine
def stage_steps(steps: Pointer, delta: Pointer, width: int, count: int, use_softplus: bool) -> None:
    """Gather `count` vectors of Δ side by side."""
    copy(steps, LANES, delta, width, count)
    if use_softplus:
        for i in range(0, count * LANES, TILE):
            store(steps + i, softplus(load_tile(steps + i)))


@subroutine
def emit_step_gradients(
    d_delta: Pointer,
    d_steps: Pointer,
    steps: Pointer,
    delta: Pointer,
    width: int,
    count: int,
    use_softplus: bool,
) -> None:
    """The backward of `stage_steps`. It overwrites `steps`."""
    if use_softplus:
        copy(steps, LANES, delta, width, count)
        for i in range(0, count * LANES, TILE):
            store(d_steps + i, load_tile(d_steps + i) * sigmoid(load_tile(steps + i)))
    copy(d_delta, width, d_steps, LANES, count)


def modes_first(A: Array) -> Array:
    """(width, state) -> (state, width) in whole tiles. It is filled with −1: the exact gain divides by A."""
    return padded(A.T, LANES, ROWS, value=-1.0)


def kept_shape(length: int, width: int, state: int) -> tuple[int, int]:
    """For one series, the shape of the states between its chunks."""
    return (length - 1) // CHUNK, round_up(width, LANES) * round_up(state, ROWS)
