"""The inner loops of the VI 2D scan, for one chunk of steps and one tile of (mode, feature) pairs.

Δ and the field are the same for every channel. So `fill_table` computes the exponentials once, each channel
sweeps over that table, and `drain_table` takes the gradients that the channels added up back to the inputs.
"""

from vi2d.ops.cpu.functions import LOG2_E, exp2, exp2_minus_one
from vi2d.ops.cpu.launch import inlined, subroutine
from vi2d.ops.cpu.simd import LANES, TILE, Pointer, Vector
from vi2d.ops.cpu.tiles import (
    add_to,
    as_tile,
    full,
    lane_sums,
    load,
    load_rows,
    load_tile,
    spread,
    store,
    store_rows,
    sum_rows,
)

# The table has one entry per step, so that one pointer reaches all of it. These are an entry's tiles:
DECAY = 0  # Ā of Eq. 20-21
DRIVE = TILE  # B̄ψ·ψ
PREVIOUS = 2 * TILE  # the state before this step
D_DECAY, D_DRIVE = 3 * TILE, 4 * TILE
GAIN, D_GAIN = 5 * TILE, 6 * TILE  # (Ā − 1)/A for the zero-order hold. Otherwise Δ, which is one vector.
D_STEP = GAIN + LANES
ENTRY = 7 * TILE


@subroutine
def fill_table(
    table: Pointer,
    steps: Pointer,
    field: Pointer,
    A: Pointer,
    B_field: Pointer,
    width: int,
    count: int,
    zoh: bool,
) -> None:
    rate = load_rows(A, width)
    rate2 = rate * LOG2_E
    for t in range(count):
        entry, step, psi = table + t * ENTRY, load(steps + t * LANES), load(field + t * width)
        if zoh:
            change = exp2_minus_one(rate2 * step)
            store(entry + DECAY, change + 1.0)
            store(entry + GAIN, change / rate)
            store(entry + DRIVE, change / rate * spread(B_field, 1) * psi)
        else:
            store(entry + DECAY, exp2(rate2 * step))
            store(entry + GAIN, step)
            store(entry + DRIVE, spread(B_field, 1) * (step * psi))


@inlined
def clear_gradients(table: Pointer, count: int, zoh: bool) -> None:
    for t in range(count):
        store(table + t * ENTRY + D_DECAY, as_tile(0.0))
        store(table + t * ENTRY + D_DRIVE, as_tile(0.0))
        if zoh:
            store(table + t * ENTRY + D_GAIN, as_tile(0.0))
        else:
            store(table + t * ENTRY + D_STEP, full(0.0))


@inlined
def _advance(h: Vector, x: Vector, B: Pointer, entry: Pointer, zoh: bool) -> Vector:
    """Eq. 20-21."""
    if zoh:
        drive = load_tile(entry + DRIVE) + spread(B, 1) * x * load_tile(entry + GAIN)
    else:
        drive = load_tile(entry + DRIVE) + spread(B, 1) * (x * load(entry + GAIN))
    return load_tile(entry + DECAY) * h + drive


@inlined
def sweep(
    h: Vector,
    y: Pointer,
    x: Pointer,
    BC: Pointer,
    table: Pointer,
    width: int,
    state: int,
    count: int,
    zoh: bool,
) -> Vector:
    """Run one channel from the state `h`, add to `y`, and return the last state."""
    at = 0
    for _ in range(count):
        h = _advance(h, load(x + at), BC, table, zoh)
        add_to(y + at, sum_rows(h * spread(BC + state, 1)))
        at, BC, table = at + width, BC + 2 * state, table + ENTRY
    return h


@inlined
def sweep_back(
    h: Vector, d_h: Vector, d_x: Pointer, d_BC: Pointer, d_y: Pointer, x: Pointer, BC: Pointer,
    table: Pointer, width: int, state: int, count: int, zoh: bool,
) -> Vector:  # fmt: skip
    """Recompute one channel from `h`, then take the last state's gradient `d_h` back to that of `h`."""
    at, modes, entry, d_C, C = 0, 0, table, d_BC + state, BC + state
    for _ in range(count):
        store(entry + PREVIOUS, h)
        h = _advance(h, load(x + at), BC + modes, entry, zoh)
        add_to(d_C + modes, lane_sums(h * load(d_y + at)))
        at, modes, entry = at + width, modes + 2 * state, entry + ENTRY
    for _ in range(count):
        at, modes, entry = at - width, modes - 2 * state, entry - ENTRY
        d_h += spread(C + modes, 1) * load(d_y + at)
        add_to(entry + D_DRIVE, d_h)
        add_to(entry + D_DECAY, d_h * load_tile(entry + PREVIOUS))
        x_t = load(x + at)
        if zoh:
            add_to(entry + D_GAIN, d_h * spread(BC + modes, 1) * x_t)
            d_input = d_h * load_tile(entry + GAIN)
            add_to(d_x + at, sum_rows(d_input * spread(BC + modes, 1)))
            add_to(d_BC + modes, lane_sums(d_input * x_t))
        else:
            step, d_inflow = load(entry + GAIN), sum_rows(d_h * spread(BC + modes, 1))
            add_to(d_x + at, d_inflow * step)
            add_to(entry + D_STEP, d_inflow * x_t)
            add_to(d_BC + modes, lane_sums(d_h * (x_t * step)))
        d_h *= load_tile(entry + DECAY)
    return d_h


@subroutine
def drain_table(
    d_steps: Pointer, d_psi: Pointer, d_A: Pointer, d_B_field: Pointer,
    table: Pointer, steps: Pointer, field: Pointer, A: Pointer, B_field: Pointer,
    width: int, count: int, zoh: bool,
) -> None:  # fmt: skip
    rate, d_rate, d_input = load_rows(A, width), load_rows(d_A, width), as_tile(0.0)
    for t in range(count):
        entry, step, psi = table + t * ENTRY, load(steps + t * LANES), load(field + t * width)
        d_decay, d_drive = load_tile(entry + D_DECAY), load_tile(entry + D_DRIVE)
        if zoh:
            gain = load_tile(entry + GAIN)
            d_change = (load_tile(entry + D_GAIN) + d_drive * spread(B_field, 1) * psi) / rate
            d_decay += d_change
            d_rate = d_rate - d_change * gain
            d_input += d_drive * gain * psi
            d_step = full(0.0)
            add_to(d_psi + t * LANES, sum_rows(d_drive * gain * spread(B_field, 1)))
        else:
            d_inflow = sum_rows(d_drive * spread(B_field, 1))
            d_input += d_drive * (step * psi)
            d_step = load(entry + D_STEP) + d_inflow * psi
            add_to(d_psi + t * LANES, d_inflow * step)
        d_exponent = d_decay * load_tile(entry + DECAY)
        d_rate += d_exponent * step
        add_to(d_steps + t * LANES, d_step + sum_rows(d_exponent * rate))
    store_rows(d_A, width, d_rate)
    add_to(d_B_field, lane_sums(d_input))
