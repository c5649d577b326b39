"""What every fast path must equal, in plain PyTorch. Shapes are those of the functions in `vi2d.ops`."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from vi2d.ops.loops import recur

NORM_EPSILON = 1e-5

SelectiveScan = Callable[[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor | None], Tensor]


def selective_scan(
    u: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor | None = None
) -> Tensor:
    def step(state: Tensor, u_t: Tensor, delta_t: Tensor, B_t: Tensor, C_t: Tensor) -> tuple[Tensor, Tensor]:
        state = torch.exp(delta_t[..., None] * A) * state + (delta_t * u_t)[..., None] * B_t[:, None]
        return state, (state * C_t[:, None]).sum(-1)

    y = recur(step, u.new_zeros(u.shape[0], *A.shape), u, delta, B, C)
    return y if D is None else y + D * u


def vi2d_scan(
    x: Tensor, field: Tensor, delta: Tensor, A: Tensor, BC: Tensor, B_field: Tensor, D: Tensor, zoh: bool
) -> Tensor:
    def advance(
        state: Tensor, x_t: Tensor, BC_t: Tensor, field_t: Tensor, delta_t: Tensor
    ) -> tuple[Tensor, Tensor]:
        B_t, C_t = BC_t[:, :, None].chunk(2, -1)
        step = delta_t[:, None, :, None]
        gain = torch.expm1(step * A) / A if zoh else step
        drive = x_t[..., None] * B_t + field_t[..., None] * B_field
        state = torch.exp(step * A) * state + gain * drive
        return state, (state * C_t).sum(-1)

    by_time = (one.transpose(1, 2) for one in (x, BC, field if field.ndim == 4 else field[:, None]))
    return (
        recur(advance, x.new_zeros(*x.shape[:2], *A.shape), *by_time, delta).transpose(1, 2).contiguous()
        + D * x
    )


def vi2d_by_selective_scans(
    scan: SelectiveScan,
    x: Tensor,
    field: Tensor,
    delta: Tensor,
    A: Tensor,
    BC: Tensor,
    B_field: Tensor,
    D: Tensor,
    zoh: bool,
) -> Tensor:
    """The VI 2D scan through any selective scan. `field` may also differ by channel, shaped like `x`."""
    u = x.flatten(0, 1)
    field = (field if field.ndim == 4 else field[:, None].expand_as(x)).flatten(0, 1)
    delta = delta[:, None].expand_as(x).flatten(0, 1)
    B, C = BC.flatten(0, 1).chunk(2, -1)
    if not zoh:  # The recurrence is linear, so its two inputs can be scanned apart.
        y = scan(u, delta, A, B, C, D) + scan(field, delta, A, B_field.to(B.dtype).expand_as(B), C, None)
        return y.reshape(x.shape)
    # The exact gain depends on both feature and mode, which Δ·B cannot express: scan mode by mode.
    y = D * u
    ones = torch.ones_like(B[..., :1])
    for n in range(A.shape[1]):
        exponent = (delta * A[:, n]).clamp(max=-1e-12)
        drive = torch.expm1(exponent) / exponent * (u * B[..., n, None] + field * B_field[n])
        y = y + scan(drive.to(u.dtype), delta, A[:, n, None], ones, C[..., n, None], None)
    return y.reshape(x.shape)


def linear_recurrence(decay: Tensor, inflow: Tensor) -> Tensor:
    def step(state: Tensor, decay_t: Tensor, inflow_t: Tensor) -> tuple[Tensor, Tensor]:
        state = decay_t * state + inflow_t
        return state, state

    return recur(step, torch.zeros_like(inflow[:, 0]), decay, inflow)


def gated_scan(u: Tensor, gate: Tensor, predecessors: Tensor) -> Tensor:
    states: list[Tensor] = []
    for row, before in enumerate(predecessors.tolist()):
        kept = [states[at][group] if 0 <= at < row else 0 * u[row, group] for group, at in enumerate(before)]
        states.append((1 - gate[row]) * torch.stack(kept) + gate[row] * u[row])
    return torch.stack(states)


def causal_conv1d(x: Tensor, weight: Tensor, bias: Tensor | None = None, silu: bool = False) -> Tensor:
    length, taps = x.shape[1], weight.shape[1]
    padded = F.pad(x, (0, 0, taps - 1, 0))
    y = padded[:, :length] * weight[:, 0]
    for tap in range(1, taps):
        y = torch.addcmul(y, padded[:, tap : tap + length], weight[:, tap])
    y = y if bias is None else y + bias
    return F.silu(y) if silu else y


def rms_norm(x: Tensor, weight: Tensor) -> Tensor:
    wide = x.to(torch.promote_types(x.dtype, torch.float32))
    return (wide * torch.rsqrt(wide.square().mean(-1, keepdim=True) + NORM_EPSILON) * weight).to(x.dtype)
