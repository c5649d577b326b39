"""The selective scan. A task is one sample's share of the features; a tile of states stays in registers."""

from vi2d.ops.cpu.arrays import Array, empty, padded, sum_parts, trimmed
from vi2d.ops.cpu.functions import CHUNK, COLUMN, LOG2_E, clear, copy, exp2, silu_and_slope
from vi2d.ops.cpu.instructions import prefetch
from vi2d.ops.cpu.launch import inlined, launch
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer, aligned
from vi2d.ops.cpu.steps import emit_step_gradients, kept_shape, modes_first, stage_steps
from vi2d.ops.cpu.threads import parts_per_sample
from vi2d.ops.cpu.tiles import (
    add_to,
    as_tile,
    clear_floats,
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


@inlined
def _to_next_block(block: int, first_block: int, last_block: int, to_next_chunk: int) -> int:
    """The offset of what is read next. The scans prefetch it, a few operands with each tile of modes."""
    return LANES if block < last_block else (first_block - block) * LANES + to_next_chunk


def _forward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    y: Pointer, kept: Pointer,
    u: Pointer, delta: Pointer, A: Pointer, B: Pointer, C: Pointer, D: Pointer, z: Pointer,
    length: int, width: int, state: int, parts: int, gated: bool, use_softplus: bool,
) -> None:  # fmt: skip
    scratch = aligned(scratch)
    steps, inflow, out, gates = scratch, scratch + COLUMN, scratch + 2 * COLUMN, scratch + 3 * COLUMN
    blocks, chunks = width // LANES, (length + CHUNK - 1) // CHUNK
    for task in range(start, stop):
        sample, part = task // parts, task % parts
        first_block, last_block = blocks * part // parts, blocks * (part + 1) // parts - 1
        for chunk in range(chunks):
            row, count = sample * length + chunk * CHUNK, min(CHUNK, length - chunk * CHUNK)
            chunk_end = kept + (sample * (chunks - 1) + chunk) * width * state
            for block in range(first_block, last_block + 1):
                lane = block * LANES
                at = row * width + lane
                stage_steps(steps, delta + at, width, count, use_softplus)
                for t in range(count):
                    u_t = load(u + at + t * width)
                    store(inflow + t * LANES, u_t * load(steps + t * LANES))
                    store(out + t * LANES, u_t * load(D + lane))
                ahead = at + _to_next_block(block, first_block, last_block, CHUNK * width)
                for mode in range(0, state, ROWS):
                    one, other = (u, delta) if mode % (2 * ROWS) == 0 else (y, z)
                    rate = load_rows(A + mode * width + lane, width) * LOG2_E
                    end = chunk_end + lane * state + mode * LANES
                    h = load_tile(end - width * state) if chunk else as_tile(0.0)
                    for t in range(count):
                        modes = (row + t) * state + mode
                        prefetch(one + ahead + t * width)
                        prefetch(other + ahead + t * width)
                        decay = exp2(rate * load(steps + t * LANES))
                        h = decay * h + spread(B + modes, 1) * load(inflow + t * LANES)
                        add_to(out + t * LANES, sum_rows(h * spread(C + modes, 1)))
                    if chunk < chunks - 1:
                        store(end, h)
                if gated:
                    copy(gates, LANES, z + at, width, count)
                    for i in range(0, count * LANES, TILE):
                        store(out + i, load_tile(out + i) * silu_and_slope(load_tile(gates + i))[0])
                copy(y + at, width, out, LANES, count)


def _backward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    d_u: Pointer, d_delta: Pointer, d_B: Pointer, d_C: Pointer, d_z: Pointer, d_y: Pointer, kept: Pointer,
    u: Pointer, delta: Pointer, A: Pointer, B: Pointer, C: Pointer, D: Pointer, z: Pointer,
    batch: int, length: int, width: int, state: int, parts: int, gated: bool, use_softplus: bool,
) -> None:  # fmt: skip
    scratch = aligned(scratch)
    steps, inflow, out, gates = scratch, scratch + COLUMN, scratch + 2 * COLUMN, scratch + 3 * COLUMN
    d_steps, d_inflow, d_out = scratch + 4 * COLUMN, scratch + 5 * COLUMN, scratch + 6 * COLUMN
    history = scratch + 7 * COLUMN  # For each step, the state before it and its decay.
    carried = history + 2 * CHUNK * TILE  # The state's gradient, from one chunk to the one before.
    d_A, d_D = totals, totals + state * width
    blocks, chunks = width // LANES, (length + CHUNK - 1) // CHUNK
    for task in range(start, stop):
        sample, part = task // parts, task % parts
        first_block, last_block = blocks * part // parts, blocks * (part + 1) // parts - 1
        own_d_B, own_d_C = d_B + part * batch * length * state, d_C + part * batch * length * state
        clear_floats(own_d_B + sample * length * state, length * state)
        clear_floats(own_d_C + sample * length * state, length * state)
        clear(carried, blocks * state)
        for chunk in range(chunks - 1, -1, -1):
            row, count = sample * length + chunk * CHUNK, min(CHUNK, length - chunk * CHUNK)
            chunk_start = kept + (sample * (chunks - 1) + chunk - 1) * width * state
            for block in range(first_block, last_block + 1):
                lane = block * LANES
                at = row * width + lane
                stage_steps(steps, delta + at, width, count, use_softplus)
                copy(d_out, LANES, d_y + at, width, count)
                if gated:
                    copy(gates, LANES, z + at, width, count)
                    for i in range(0, count * LANES, TILE):
                        gate, slope = silu_and_slope(load_tile(gates + i))
                        store(gates + i, load_tile(d_out + i) * slope)
                        store(d_out + i, load_tile(d_out + i) * gate)
                for t in range(count):
                    u_t = load(u + at + t * width)
                    store(inflow + t * LANES, u_t * load(steps + t * LANES))
                    store(out + t * LANES, u_t * load(D + lane))
                clear(d_steps, count)
                clear(d_inflow, count)

                ahead = at + _to_next_block(block, first_block, last_block, -CHUNK * width)
                for mode in range(0, state, ROWS):
                    one, two, three = (u, delta, d_y) if mode % (2 * ROWS) == 0 else (d_u, d_delta, z)
                    rate, place = load_rows(A + mode * width + lane, width), lane * state + mode * LANES
                    rate2 = rate * LOG2_E
                    for t in range(count):
                        store(history + (2 * t + 1) * TILE, exp2(rate2 * load(steps + t * LANES)))
                    h = load_tile(chunk_start + place) if chunk else as_tile(0.0)
                    for t in range(count):
                        modes = (row + t) * state + mode
                        prefetch(one + ahead + t * width)
                        prefetch(two + ahead + t * width)
                        store(history + 2 * t * TILE, h)
                        decay = load_tile(history + (2 * t + 1) * TILE)
                        h = decay * h + spread(B + modes, 1) * load(inflow + t * LANES)
                        add_to(own_d_C + modes, lane_sums(h * load(d_out + t * LANES)))
                        if gated:
                            add_to(out + t * LANES, sum_rows(h * spread(C + modes, 1)))
                    d_h, d_rate = load_tile(carried + place), load_rows(d_A + mode * width + lane, width)
                    for t in range(count - 1, -1, -1):
                        modes = (row + t) * state + mode
                        prefetch(three + ahead + t * width)
                        d_h += spread(C + modes, 1) * load(d_out + t * LANES)
                        add_to(d_inflow + t * LANES, sum_rows(d_h * spread(B + modes, 1)))
                        add_to(own_d_B + modes, lane_sums(d_h * load(inflow + t * LANES)))
                        d_h *= load_tile(history + (2 * t + 1) * TILE)
                        d_exponent = d_h * load_tile(history + 2 * t * TILE)
                        d_rate += d_exponent * load(steps + t * LANES)
                        add_to(d_steps + t * LANES, sum_rows(d_exponent * rate))
                    store(carried + place, d_h)
                    store_rows(d_A + mode * width + lane, width, d_rate)

                d_skip = full(0.0)
                for t in range(count):
                    i, u_t = t * LANES, load(u + at + t * width)
                    d_skip += load(d_out + i) * u_t
                    add_to(d_steps + i, load(d_inflow + i) * u_t)
                    store(
                        d_u + at + t * width,
                        load(d_inflow + i) * load(steps + i) + load(d_out + i) * load(D + lane),
                    )
                    if gated:
                        store(d_z + at + t * width, load(gates + i) * load(out + i))
                add_to(d_D + lane, d_skip)
                emit_step_gradients(d_delta + at, d_steps, steps, delta + at, width, count, use_softplus)


def _operands(u: Array, delta: Array, A: Array, B: Array, C: Array, D: Array, z: Array | None) -> list[Array]:
    u = padded(u)
    return [
        u,
        padded(delta),
        modes_first(A),
        padded(B, ROWS),
        padded(C, ROWS),
        padded(D),
        u if z is None else padded(z),
    ]


def forward(
    u: Array, delta: Array, A: Array, B: Array, C: Array, D: Array, z: Array | None, use_softplus: bool
) -> tuple[Array, Array]:
    operands = _operands(u, delta, A, B, C, D, z)
    (batch, length, width), state = operands[0].shape, len(operands[2])
    y, kept = empty(batch, length, width), empty(batch, *kept_shape(length, width, state))
    parts = parts_per_sample(batch, width // LANES)
    sizes = (length, width, state, parts, z is not None, use_softplus)
    launch(_forward, batch * parts, 16 * y.size * state, y, kept, *operands, *sizes, scratch=4 * COLUMN)
    return trimmed(y, u.shape), kept


def backward(
    d_y: Array, kept: Array,
    u: Array, delta: Array, A: Array, B: Array, C: Array, D: Array, z: Array | None, use_softplus: bool,
) -> tuple[Array, ...]:  # fmt: skip
    operands = _operands(u, delta, A, B, C, D, z)
    (batch, length, width), state = operands[0].shape, len(operands[2])
    parts = parts_per_sample(batch, width // LANES)
    d_u, d_delta = empty(batch, length, width), empty(batch, length, width)
    d_z = empty(0) if z is None else empty(*d_u.shape)
    d_B, d_C = empty(parts, batch, length, state), empty(parts, batch, length, state)
    totals = launch(
        _backward, batch * parts, 32 * d_u.size * state,
        d_u, d_delta, d_B, d_C, d_z, padded(d_y), kept, *operands,
        batch, length, width, state, parts, z is not None, use_softplus,
        scratch=7 * COLUMN + 2 * CHUNK * TILE + width * state, totals=(state + 1) * width,
    ).reshape(state + 1, width)  # fmt: skip
    found = (d_u, d_delta, totals[:-1].T, sum_parts(d_B), sum_parts(d_C), totals[-1])
    gradients = (trimmed(d, x.shape) for d, x in zip(found, (u, delta, A, B, C, D), strict=True))
    return *gradients, d_z if z is None else trimmed(d_z, z.shape)
