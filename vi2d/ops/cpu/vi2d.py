"""The VI 2D scan. A task is one sample's share of the channels."""

from vi2d.ops.cpu.arrays import Array, empty, padded, sum_parts, trimmed
from vi2d.ops.cpu.functions import CHUNK, COLUMN, clear, copy
from vi2d.ops.cpu.launch import launch
from vi2d.ops.cpu.simd import LANES, ROWS, Pointer, aligned
from vi2d.ops.cpu.steps import emit_step_gradients, kept_shape, modes_first, stage_steps
from vi2d.ops.cpu.threads import parts_per_sample
from vi2d.ops.cpu.tiles import add_to, as_tile, clear_floats, full, load, load_tile, store
from vi2d.ops.cpu.vi2d_sweeps import ENTRY, clear_gradients, drain_table, fill_table, sweep, sweep_back


def _forward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    y: Pointer, kept: Pointer,
    x: Pointer, field: Pointer, delta: Pointer, A: Pointer, BC: Pointer, B_field: Pointer, D: Pointer,
    channels: int, length: int, width: int, state: int, parts: int, zoh: bool, use_softplus: bool,
) -> None:  # fmt: skip
    scratch = aligned(scratch)
    steps, table = scratch, scratch + COLUMN
    chunks, chunk_size = (length + CHUNK - 1) // CHUNK, channels * width * state
    for task in range(start, stop):
        sample, part = task // parts, task % parts
        low, high = channels * part // parts, channels * (part + 1) // parts
        for row in range((sample * channels + low) * length, (sample * channels + high) * length):
            for lane in range(0, width, LANES):
                store(y + row * width + lane, load(x + row * width + lane) * load(D + lane))
        for chunk in range(chunks):
            first, count = chunk * CHUNK, min(CHUNK, length - chunk * CHUNK)
            chunk_end = kept + (sample * (chunks - 1) + chunk) * chunk_size
            for lane in range(0, width, LANES):
                shared = (sample * length + first) * width + lane
                stage_steps(steps, delta + shared, width, count, use_softplus)
                for mode in range(0, state, ROWS):
                    fill_table(
                        table,
                        steps,
                        field + shared,
                        A + mode * width + lane,
                        B_field + mode,
                        width,
                        count,
                        zoh,
                    )
                    for channel in range(low, high):
                        row = (sample * channels + channel) * length + first
                        at, modes = row * width + lane, row * 2 * state + mode
                        end = chunk_end + (channel * width + lane) * state + mode * LANES
                        h = load_tile(end - chunk_size) if chunk else as_tile(0.0)
                        if zoh:  # Two calls, so that each compiles to a loop without the other's branch.
                            h = sweep(h, y + at, x + at, BC + modes, table, width, state, count, True)
                        else:
                            h = sweep(h, y + at, x + at, BC + modes, table, width, state, count, False)
                        if chunk < chunks - 1:
                            store(end, h)


def _backward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    d_x: Pointer, d_field: Pointer, d_delta: Pointer, d_BC: Pointer, d_y: Pointer, kept: Pointer,
    x: Pointer, field: Pointer, delta: Pointer, A: Pointer, BC: Pointer, B_field: Pointer, D: Pointer,
    batch: int, channels: int, length: int, width: int, state: int, parts: int, zoh: bool, use_softplus: bool,
) -> None:  # fmt: skip
    scratch = aligned(scratch)
    steps, d_steps, d_psi, table = scratch, scratch + COLUMN, scratch + 2 * COLUMN, scratch + 3 * COLUMN
    carried = table + CHUNK * ENTRY  # The states' gradients, from one chunk to the one before.
    d_A, d_B_field, d_D = totals, totals + state * width, totals + state * width + state
    chunks, chunk_size = (length + CHUNK - 1) // CHUNK, channels * width * state
    for task in range(start, stop):
        sample, part = task // parts, task % parts
        low, high = channels * part // parts, channels * (part + 1) // parts
        clear_floats(d_BC + (sample * channels + low) * length * 2 * state, (high - low) * length * 2 * state)
        for lane in range(0, width, LANES):
            d_skip = full(0.0)
            for row in range((sample * channels + low) * length, (sample * channels + high) * length):
                at = row * width + lane
                store(d_x + at, load(d_y + at) * load(D + lane))
                d_skip += load(d_y + at) * load(x + at)
            add_to(d_D + lane, d_skip)
        for chunk in range(chunks - 1, -1, -1):
            first, count = chunk * CHUNK, min(CHUNK, length - chunk * CHUNK)
            chunk_start = kept + (sample * (chunks - 1) + chunk - 1) * chunk_size
            for lane in range(0, width, LANES):
                shared = (sample * length + first) * width + lane
                stage_steps(steps, delta + shared, width, count, use_softplus)
                clear(d_steps, count)
                clear(d_psi, count)
                for mode in range(0, state, ROWS):
                    rates = mode * width + lane
                    fill_table(table, steps, field + shared, A + rates, B_field + mode, width, count, zoh)
                    clear_gradients(table, count, zoh)
                    for channel in range(low, high):
                        row = (sample * channels + channel) * length + first
                        at, modes = row * width + lane, row * 2 * state + mode
                        place = (channel * width + lane) * state + mode * LANES
                        h = load_tile(chunk_start + place) if chunk else as_tile(0.0)
                        d_h = load_tile(carried + place) if chunk < chunks - 1 else as_tile(0.0)
                        operands = (
                            h,
                            d_h,
                            d_x + at,
                            d_BC + modes,
                            d_y + at,
                            x + at,
                            BC + modes,
                            table,
                            width,
                            state,
                            count,
                        )
                        d_h = sweep_back(*operands, True) if zoh else sweep_back(*operands, False)
                        if chunk:
                            store(carried + place, d_h)
                    drain_table(
                        d_steps, d_psi, d_A + rates, d_B_field + mode,
                        table, steps, field + shared, A + rates, B_field + mode, width, count, zoh,
                    )  # fmt: skip
                own = part * batch * length * width + shared
                copy(d_field + own, width, d_psi, LANES, count)
                emit_step_gradients(d_delta + own, d_steps, steps, delta + shared, width, count, use_softplus)


def _operands(
    x: Array, field: Array, delta: Array, A: Array, BC: Array, B_field: Array, D: Array
) -> list[Array]:
    return [
        padded(x),
        padded(field),
        padded(delta),
        modes_first(A),
        padded(BC.reshape(*BC.shape[:-1], 2, -1), ROWS),
        padded(B_field, ROWS),
        padded(D),
    ]


def forward(
    x: Array,
    field: Array,
    delta: Array,
    A: Array,
    BC: Array,
    B_field: Array,
    D: Array,
    zoh: bool,
    use_softplus: bool,
) -> tuple[Array, Array]:
    operands = _operands(x, field, delta, A, BC, B_field, D)
    (batch, channels, length, width), state = operands[0].shape, len(operands[3])
    y, kept = empty(batch, channels, length, width), empty(batch, channels, *kept_shape(length, width, state))
    parts = parts_per_sample(batch, channels)
    launch(
        _forward, batch * parts, batch * (6 * channels + 16) * length * width * state, y, kept, *operands,
        channels, length, width, state, parts, zoh, use_softplus, scratch=COLUMN + CHUNK * ENTRY,
    )  # fmt: skip
    return trimmed(y, x.shape), kept


def backward(
    d_y: Array, kept: Array,
    x: Array, field: Array, delta: Array, A: Array, BC: Array, B_field: Array, D: Array,
    zoh: bool, use_softplus: bool,
) -> tuple[Array, ...]:  # fmt: skip
    operands = _operands(x, field, delta, A, BC, B_field, D)
    (batch, channels, length, width), state = operands[0].shape, len(operands[3])
    parts = parts_per_sample(batch, channels)
    d_x, d_BC = empty(batch, channels, length, width), empty(batch, channels, length, 2, state)
    d_field, d_delta = empty(parts, batch, length, width), empty(parts, batch, length, width)
    carried = channels * width * state if length > CHUNK else 0
    totals = launch(
        _backward, batch * parts, batch * (16 * channels + 24) * length * width * state,
        d_x, d_field, d_delta, d_BC, padded(d_y), kept, *operands,
        batch, channels, length, width, state, parts, zoh, use_softplus,
        scratch=3 * COLUMN + CHUNK * ENTRY + carried, totals=state * width + state + width,
    )  # fmt: skip
    d_A, d_B_field, d_D = (
        totals[: state * width].reshape(state, width).T,
        totals[state * width : -width],
        totals[-width:],
    )
    d_BC = trimmed(d_BC, (*x.shape[:-1], 2, A.shape[1])).reshape(BC.shape)
    found = (d_x, sum_parts(d_field), sum_parts(d_delta), d_A, d_BC, d_B_field, d_D)
    return tuple(
        trimmed(d, like.shape) for d, like in zip(found, (x, field, delta, A, BC, B_field, D), strict=True)
    )
