"""The VI 2D scan. Δ and the field are the same for every channel, so all channels share one set of tables."""

from torch import Tensor

from vi2d.ops.cpu.functions import CHUNK, LOG2_E, clear, copy, exp2, exp2_minus_one
from vi2d.ops.cpu.launch import empty, inlined, launch, padded, parts_per_sample, subroutine, sum_parts
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer, Vector
from vi2d.ops.cpu.steps import emit_step_gradients, kept_shape, modes_first, stage_steps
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

_COLUMN = CHUNK * LANES  # One vector for each step of a chunk.
# One tile for each step of a chunk. The spare tiles keep the tables from competing for the same cache sets.
_TABLE = (CHUNK + 5) * TILE


@subroutine
def _fill_tables(
    tables: Pointer,
    steps: Pointer,
    field: Pointer,
    A: Pointer,
    B_field: Pointer,
    width: int,
    count: int,
    zoh: bool,
) -> None:
    """Ā, the field's term B̄ψ of Eq. 20-21 and, for the zero-order hold, the gain (Ā − 1)/A."""
    decays, drives, gains = tables, tables + _TABLE, tables + 2 * _TABLE
    rate = load_rows(A, width)
    rate2 = rate * LOG2_E
    for t in range(count):
        step, psi = load(steps + t * LANES), load(field + t * width)
        if zoh:
            change = exp2_minus_one(rate2 * step)
            store(decays + t * TILE, change + 1.0)
            store(gains + t * TILE, change / rate)
            store(drives + t * TILE, change / rate * spread(B_field, 1) * psi)
        else:
            store(decays + t * TILE, exp2(rate2 * step))
            store(drives + t * TILE, spread(B_field, 1) * (step * psi))


@inlined
def _advance(h: Vector, x: Vector, B: Pointer, tables: Pointer, steps: Pointer, t: int, zoh: bool) -> Vector:
    """Eq. 20-21 for one channel and step."""
    drive = load_tile(tables + _TABLE + t * TILE)
    if zoh:
        drive += spread(B, 1) * x * load_tile(tables + 2 * _TABLE + t * TILE)
    else:
        drive += spread(B, 1) * (x * load(steps + t * LANES))
    return load_tile(tables + t * TILE) * h + drive


def _forward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    y: Pointer, kept: Pointer,
    x: Pointer, field: Pointer, delta: Pointer, A: Pointer, BC: Pointer, B_field: Pointer, D: Pointer,
    channels: int, length: int, width: int, state: int, parts: int, zoh: bool, use_softplus: bool,
) -> None:  # fmt: skip
    steps, tables = scratch, scratch + _COLUMN
    chunks, chunk_size = (length + CHUNK - 1) // CHUNK, channels * width * state
    for task in range(start, stop):
        sample, part = task // parts, task % parts
        for chunk in range(chunks):
            first, count = chunk * CHUNK, min(CHUNK, length - chunk * CHUNK)
            chunk_end = kept + (sample * (chunks - 1) + chunk) * chunk_size
            for lane in range(0, width, LANES):
                shared = (sample * length + first) * width + lane
                stage_steps(steps, delta + shared, width, count, use_softplus)
                skip = load(D + lane)
                for mode in range(0, state, ROWS):
                    _fill_tables(
                        tables,
                        steps,
                        field + shared,
                        A + mode * width + lane,
                        B_field + mode,
                        width,
                        count,
                        zoh,
                    )
                    for channel in range(channels * part // parts, channels * (part + 1) // parts):
                        row = (sample * channels + channel) * length + first
                        end = chunk_end + (channel * width + lane) * state + mode * LANES
                        h = load_tile(end + -chunk_size) if chunk else as_tile(0.0)
                        for t in range(count):
                            at, B = (row + t) * width + lane, BC + (row + t) * 2 * state + mode
                            x_t = load(x + at)
                            h = _advance(h, x_t, B, tables, steps, t, zoh)
                            so_far = load(y + at) if mode else skip * x_t
                            store(y + at, so_far + sum_rows(h * spread(B + state, 1)))
                        if chunk < chunks - 1:
                            store(end, h)


def _backward(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    d_x: Pointer, d_field: Pointer, d_delta: Pointer, d_BC: Pointer, d_y: Pointer, kept: Pointer,
    x: Pointer, field: Pointer, delta: Pointer, A: Pointer, BC: Pointer, B_field: Pointer, D: Pointer,
    batch: int, channels: int, length: int, width: int, state: int, parts: int, zoh: bool, use_softplus: bool,
) -> None:  # fmt: skip
    steps, d_steps, d_psi, tables = scratch, scratch + _COLUMN, scratch + 2 * _COLUMN, scratch + 3 * _COLUMN
    gains, d_tables, history = tables + 2 * _TABLE, tables + 3 * _TABLE, tables + 6 * _TABLE
    d_decays, d_drives, d_gains = d_tables, d_tables + _TABLE, d_tables + 2 * _TABLE
    carried = history + _TABLE  # The states' gradients, from one chunk to the one before.
    d_A, d_B_field, d_D = totals, totals + state * width, totals + state * width + state
    chunks, chunk_size = (length + CHUNK - 1) // CHUNK, channels * width * state
    for task in range(start, stop):
        sample, part = task // parts, task % parts
        for chunk in range(chunks - 1, -1, -1):
            first, count = chunk * CHUNK, min(CHUNK, length - chunk * CHUNK)
            chunk_start = kept + (sample * (chunks - 1) + chunk - 1) * chunk_size
            for lane in range(0, width, LANES):
                shared = (sample * length + first) * width + lane
                stage_steps(steps, delta + shared, width, count, use_softplus)
                clear(d_steps, count)
                clear(d_psi, count)
                skip, d_skip = load(D + lane), full(0.0)
                for mode in range(0, state, ROWS):
                    rates = mode * width + lane
                    _fill_tables(tables, steps, field + shared, A + rates, B_field + mode, width, count, zoh)
                    for table in range(3 if zoh else 2):
                        clear(d_tables + table * _TABLE, count * ROWS)
                    for channel in range(channels * part // parts, channels * (part + 1) // parts):
                        row = (sample * channels + channel) * length + first
                        place = (channel * width + lane) * state + mode * LANES
                        h = load_tile(chunk_start + place) if chunk else as_tile(0.0)
                        for t in range(count):
                            at, modes = (row + t) * width + lane, (row + t) * 2 * state + mode
                            store(history + t * TILE, h)
                            h = _advance(h, load(x + at), BC + modes, tables, steps, t, zoh)
                            add_to(d_BC + modes + state, lane_sums(h * load(d_y + at)))
                        d_h = load_tile(carried + place) if chunk < chunks - 1 else as_tile(0.0)
                        for t in range(count - 1, -1, -1):
                            at, modes = (row + t) * width + lane, (row + t) * 2 * state + mode
                            x_t, d_y_t = load(x + at), load(d_y + at)
                            d_h += spread(BC + modes + state, 1) * d_y_t
                            add_to(d_drives + t * TILE, d_h)
                            add_to(d_decays + t * TILE, d_h * load_tile(history + t * TILE))
                            if zoh:
                                d_input = d_h * load_tile(gains + t * TILE)
                                d_x_t = sum_rows(d_input * spread(BC + modes, 1))
                                add_to(d_gains + t * TILE, d_h * spread(BC + modes, 1) * x_t)
                                add_to(d_BC + modes, lane_sums(d_input * x_t))
                            else:
                                step = load(steps + t * LANES)
                                d_inflow = sum_rows(d_h * spread(BC + modes, 1))
                                d_x_t = d_inflow * step
                                add_to(d_steps + t * LANES, d_inflow * x_t)
                                add_to(d_BC + modes, lane_sums(d_h * (x_t * step)))
                            if mode:
                                add_to(d_x + at, d_x_t)
                            else:
                                store(d_x + at, d_x_t + skip * d_y_t)
                                d_skip += d_y_t * x_t
                            d_h *= load_tile(tables + t * TILE)
                        if chunk:
                            store(carried + place, d_h)
                    _drain_tables(
                        d_steps, d_psi, d_A + rates, d_B_field + mode, d_tables,
                        tables, steps, field + shared, A + rates, B_field + mode, width, count, zoh,
                    )  # fmt: skip
                add_to(d_D + lane, d_skip)
                own = part * batch * length * width + shared
                copy(d_field + own, width, d_psi, LANES, count)
                emit_step_gradients(d_delta + own, d_steps, steps, delta + shared, width, count, use_softplus)


@subroutine
def _drain_tables(
    d_steps: Pointer, d_psi: Pointer, d_A: Pointer, d_B_field: Pointer, d_tables: Pointer,
    tables: Pointer, steps: Pointer, field: Pointer, A: Pointer, B_field: Pointer, width: int, count: int, zoh: bool,
) -> None:  # fmt: skip
    """The backward of `_fill_tables`, once every channel has added to the tables' gradients."""
    rate, d_rate, d_input = load_rows(A, width), load_rows(d_A, width), as_tile(0.0)
    for t in range(count):
        step, psi = load(steps + t * LANES), load(field + t * width)
        d_decay, d_drive = load_tile(d_tables + t * TILE), load_tile(d_tables + _TABLE + t * TILE)
        if zoh:
            gain = load_tile(tables + 2 * _TABLE + t * TILE)
            d_change = (
                load_tile(d_tables + 2 * _TABLE + t * TILE) + d_drive * spread(B_field, 1) * psi
            ) / rate
            d_decay += d_change
            d_rate = d_rate - d_change * gain
            add_to(d_psi + t * LANES, sum_rows(d_drive * gain * spread(B_field, 1)))
            d_input += d_drive * gain * psi
        else:
            d_inflow = sum_rows(d_drive * spread(B_field, 1))
            add_to(d_psi + t * LANES, d_inflow * step)
            add_to(d_steps + t * LANES, d_inflow * psi)
            d_input += d_drive * (step * psi)
        d_exponent = d_decay * load_tile(tables + t * TILE)
        d_rate += d_exponent * step
        add_to(d_steps + t * LANES, sum_rows(d_exponent * rate))
    store_rows(d_A, width, d_rate)
    add_to(d_B_field, lane_sums(d_input))


def _operands(
    x: Tensor, field: Tensor, delta: Tensor, A: Tensor, BC: Tensor, B_field: Tensor, D: Tensor
) -> list[Tensor]:
    return [
        padded(x),
        padded(field),
        padded(delta),
        modes_first(A),
        padded(BC, ROWS),
        padded(B_field, ROWS),
        padded(D),
    ]


def forward(
    x: Tensor,
    field: Tensor,
    delta: Tensor,
    A: Tensor,
    BC: Tensor,
    B_field: Tensor,
    D: Tensor,
    zoh: bool,
    use_softplus: bool,
) -> tuple[Tensor, Tensor]:
    """BC is (batch, channels, length, 2, state) here."""
    operands = _operands(x, field, delta, A, BC, B_field, D)
    (batch, channels, length, width), state = operands[0].shape, len(operands[3])
    y, kept = empty(batch, channels, length, width), empty(batch, channels, *kept_shape(length, A))
    parts = parts_per_sample(batch, channels)
    launch(
        _forward, batch * parts, batch * (6 * channels + 16) * length * width * state, y, kept, *operands,
        channels, length, width, state, parts, zoh, use_softplus, scratch=_COLUMN + 3 * _TABLE,
    )  # fmt: skip
    return y, kept


def backward(
    d_y: Tensor, kept: Tensor,
    x: Tensor, field: Tensor, delta: Tensor, A: Tensor, BC: Tensor, B_field: Tensor, D: Tensor, zoh: bool, use_softplus: bool,
) -> tuple[Tensor, ...]:  # fmt: skip
    operands = _operands(x, field, delta, A, BC, B_field, D)
    (batch, channels, length, width), state = operands[0].shape, len(operands[3])
    parts = parts_per_sample(batch, channels)
    d_x, d_BC = empty(batch, channels, length, width), empty(batch, channels, length, 2, state).zero_()
    d_field, d_delta = empty(parts, batch, length, width), empty(parts, batch, length, width)
    carried = channels * width * state if length > CHUNK else 0
    totals = launch(
        _backward, batch * parts, batch * (16 * channels + 24) * length * width * state,
        d_x, d_field, d_delta, d_BC, padded(d_y), kept, *operands,
        batch, channels, length, width, state, parts, zoh, use_softplus,
        scratch=3 * _COLUMN + 7 * _TABLE + carried, totals=state * width + state + width,
    )  # fmt: skip
    d_A, d_B_field, d_D = totals.split([state * width, state, width])
    return (
        d_x,
        sum_parts(d_field),
        sum_parts(d_delta),
        d_A.view(state, width).T,
        d_BC,
        d_B_field.clone(),
        d_D.clone(),
    )
