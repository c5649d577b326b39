"""Scans in plain PyTorch, for any device: the selective scan in bounded memory, and a linear recurrence."""

import math
from typing import Any

import torch
from torch import Tensor

from vi2d.ops import reference
from vi2d.ops.backend import needs_plain_autograd, refuse_second_derivatives

# A chunk's (batch, steps, width, state) tensors aim at this many elements.
_CHUNK_ELEMENTS = 2**22


def selective_scan(
    u: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor | None = None
) -> Tensor:
    """u, delta: (batch, length, width); A: (width, state); B, C: (batch, length, state); D: (width,).

    Only the state at the start of each chunk is kept for the backward pass, which recomputes the rest.
    """
    wide = u.to(torch.promote_types(u.dtype, torch.float32))
    y = _ChunkedScan.apply(*(x.to(wide.dtype) for x in (delta * wide, delta, A, B, C)))
    return (y if D is None else y + D * wide).to(u.dtype)


def linear_recurrence(decay: Tensor, inflow: Tensor) -> Tensor:
    """h[t] = decay[t] * h[t - 1] + inflow[t] from h = 0, for real or complex (batch, length, ...)."""
    if needs_plain_autograd():
        return reference.linear_recurrence(decay, inflow)
    return _Recurrence.apply(decay, inflow)


def _chunks(drive: Tensor, A: Tensor) -> list[slice]:
    batch, length, _ = drive.shape
    # Below sqrt(length) steps, the kept states would outweigh the chunk.
    steps = max(_CHUNK_ELEMENTS // max(batch * A.numel(), 1), math.isqrt(length), 1)
    return [slice(start, start + steps) for start in range(0, length, steps)]


def _recur(decay: Tensor, inflow: Tensor) -> Tensor:
    """Overwrites `inflow` with the states. Solving the odd steps first takes linear work and log depth."""
    if inflow.shape[1] > 1:
        odd = inflow[:, 1::2].addcmul_(decay[:, 1::2], inflow[:, :-1:2])
        _recur(decay[:, 1::2] * decay[:, :-1:2], odd)
        inflow[:, 2::2].addcmul_(decay[:, 2::2], inflow[:, 1:-1:2])
    return inflow


def _recur_backwards(decay: Tensor, d_states: Tensor) -> Tensor:
    """The inflow's gradient, which obeys the same recurrence from the end, with the next step's decay."""
    return _recur(decay.roll(-1, 1).flip(1).conj_physical(), d_states.flip(1)).flip(1)


class _Recurrence(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, decay: Tensor, inflow: Tensor) -> Tensor:
        states = _recur(decay, inflow.clone())
        ctx.save_for_backward(decay, states)
        return states

    @staticmethod
    def backward(ctx: Any, d_states: Tensor) -> tuple[Tensor, Tensor]:
        refuse_second_derivatives()
        decay, states = ctx.saved_tensors
        d_inflow = _recur_backwards(decay, d_states)
        d_decay = d_inflow * states.roll(1, 1).conj()
        d_decay[:, 0] = 0
        return d_decay.sum_to_size(decay.shape), d_inflow


def _states(start: Tensor, drive: Tensor, decay: Tensor, B: Tensor) -> Tensor:
    inflow = drive[..., None] * B[:, :, None]
    inflow[:, 0] += decay[:, 0] * start
    return _recur(decay, inflow)


class _ChunkedScan(torch.autograd.Function):
    """Written without matrix products, which autocast would round to half precision."""

    @staticmethod
    def forward(ctx: Any, drive: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor) -> Tensor:
        ctx.chunks = _chunks(drive, A)
        y = torch.empty_like(drive)
        starts = drive.new_zeros(len(ctx.chunks) + 1, len(drive), *A.shape)
        for index, steps in enumerate(ctx.chunks):
            decay = torch.exp(delta[:, steps, :, None] * A)
            states = _states(starts[index], drive[:, steps], decay, B[:, steps])
            y[:, steps] = (states * C[:, steps, None]).sum(-1)
            starts[index + 1] = states[:, -1]
        ctx.save_for_backward(drive, delta, A, B, C, starts)
        return y

    @staticmethod
    def backward(ctx: Any, d_y: Tensor) -> tuple[Tensor, ...]:
        refuse_second_derivatives()
        drive, delta, A, B, C, starts = ctx.saved_tensors
        d_drive, d_delta, d_A, d_B, d_C = (torch.zeros_like(x) for x in (drive, delta, A, B, C))
        d_end = torch.zeros_like(starts[0])
        for index, steps in reversed(list(enumerate(ctx.chunks))):
            decay = torch.exp(delta[:, steps, :, None] * A)
            states = _states(starts[index], drive[:, steps], decay, B[:, steps])
            d_C[:, steps] = (d_y[:, steps, :, None] * states).sum(2)

            d_states = d_y[:, steps, :, None] * C[:, steps, None]
            d_states[:, -1] += d_end
            d_states = _recur_backwards(decay, d_states)
            d_drive[:, steps] = (d_states * B[:, steps, None]).sum(-1)
            d_B[:, steps] = (d_states * drive[:, steps, :, None]).sum(2)

            d_previous = d_states * decay
            d_end = d_previous[:, 0]
            d_exponent = d_previous * torch.cat([starts[index][:, None], states[:, :-1]], dim=1)
            d_delta[:, steps] = (d_exponent * A).sum(-1)
            d_A += (d_exponent * delta[:, steps, :, None]).sum((0, 1))
        return d_drive, d_delta, d_A, d_B, d_C
