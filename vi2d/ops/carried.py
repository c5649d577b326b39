"""A first and a last state for any selective scan, though the kernels start at zero and return only y.

The scan is lengthened by one step per mode at each end. A step with a tiny Δ decays nothing, yet with u = h/Δ
and a one-hot B it writes one mode of the state. A step with Δ = 0 and a one-hot C reads one out. So every
kernel keeps its speed and its gradients, at the price of 2·state more steps.
"""

import torch
from torch import Tensor

from vi2d.ops.reference import SelectiveScan

INSTANT = 2.0**-56  # a power of two, so that Δ·(h/Δ) is exactly h


def scan_with_state(
    scan: SelectiveScan,
    u: Tensor,
    delta: Tensor,
    A: Tensor,
    B: Tensor,
    C: Tensor,
    D: Tensor | None,
    initial_state: Tensor | None,
) -> tuple[Tensor, Tensor]:
    """y and the last state, (batch, width, state). The tensors share one dtype, float32 or wider."""
    batch, (width, state) = len(u), A.shape
    nothing = u.new_zeros(batch, state, width)
    one_hot = torch.eye(state, dtype=u.dtype, device=u.device).expand(batch, state, state)
    written = nothing if initial_state is None else initial_state.transpose(1, 2) / INSTANT
    y = scan(
        torch.cat([written, u, nothing], 1),
        torch.cat([nothing + INSTANT, delta, nothing], 1),
        A,
        torch.cat([one_hot, B, one_hot], 1),
        torch.cat([one_hot, C, one_hot], 1),
        D,
    )
    _, y, last_state = y.split([state, u.shape[1], state], 1)
    # A copy, so that keeping the state does not keep all of y.
    return y, last_state.transpose(1, 2).clone(memory_format=torch.contiguous_format)
