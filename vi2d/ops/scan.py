"""The selective scan and the VI 2D scan."""

from functools import reduce
from typing import Any, Literal, overload

import torch
from torch import Tensor
from torch.nn import functional as F

from vi2d.ops import backend, carried, chunked, cuda, reference
from vi2d.ops.custom import cpu_op, kernels
from vi2d.ops.shapes import require_axes, require_shapes

_cpu_selective_scan = cpu_op(
    "selective_scan",
    "selective",
    "Tensor u, Tensor delta, Tensor A, Tensor B, Tensor C, Tensor D, Tensor? z, bool delta_softplus",
    kept_shape=lambda u, delta, A, *rest: (u.shape[0], *_kept_states(u.shape[1], A)),
)
_cpu_vi2d_scan = cpu_op(
    "vi2d_scan",
    "vi2d",
    "Tensor x, Tensor field, Tensor delta, Tensor A, Tensor BC, Tensor B_field, Tensor D, "
    "bool zoh, bool delta_softplus",
    kept_shape=lambda x, field, delta, A, *rest: (*x.shape[:2], *_kept_states(x.shape[2], A)),
)


@overload
def selective_scan(
    u: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor | None = ..., *,
    z: Tensor | None = ..., delta_softplus: bool = ...,
    initial_state: Tensor | None = ..., return_last_state: Literal[False] = ...,
) -> Tensor: ...  # fmt: skip


@overload
def selective_scan(
    u: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor | None = ..., *,
    z: Tensor | None = ..., delta_softplus: bool = ...,
    initial_state: Tensor | None = ..., return_last_state: Literal[True],
) -> tuple[Tensor, Tensor]: ...  # fmt: skip


def selective_scan(
    u: Tensor,
    delta: Tensor,
    A: Tensor,
    B: Tensor,
    C: Tensor,
    D: Tensor | None = None,
    *,
    z: Tensor | None = None,
    delta_softplus: bool = False,
    initial_state: Tensor | None = None,
    return_last_state: bool = False,
) -> Tensor | tuple[Tensor, Tensor]:
    """Mamba's scan, computed in float32 or better.

        h[t] = exp(Δ[t]·A)·h[t − 1] + Δ[t]·B[t]·u[t]
        y[t] = C[t]·h[t] + D·u[t]

    Parameters
    ----------
    u : tensor of (batch, length, width)
        The input.
    delta : tensor of (batch, length, width)
        The steps Δ.
    A : tensor of (width, state)
        The rates, which are negative for a state that decays.
    B : tensor of (batch, length, state)
        Writes the input into the state.
    C : tensor of (batch, length, state)
        Reads the state out.
    D : tensor of (width,), optional
        The skip term.
    z : tensor of (batch, length, width), optional
        A gate: the output is multiplied by SiLU(z).
    delta_softplus : bool
        Take Δ = softplus(delta).
    initial_state : tensor of (batch, width, state), optional
        Where h starts, by default at zero.
    return_last_state : bool
        Also return the last h, from which a later call can carry on. Gradients flow through both states.

    Returns
    -------
    Tensor or (Tensor, Tensor)
        y, with the shape and dtype of `u`; or y and the last h.

    Examples
    --------
    A state that halves at each step:

    >>> import torch, vi2d
    >>> ones, A = torch.ones(1, 3, 1), torch.tensor([[0.5]]).log()
    >>> vi2d.ops.selective_scan(ones, ones, A, ones, ones).flatten()
    tensor([1.0000, 1.5000, 1.7500])
    """
    require_axes("selective_scan", "u", u, "batch", "length", "width")
    require_axes("selective_scan", "A", A, "width", "state")
    (batch, length, width), state = u.shape, A.shape[1]
    modes = (batch, length, state)
    require_shapes(
        "selective_scan", u,
        delta=(delta, u.shape), A=(A, (width, state)), B=(B, modes), C=(C, modes),
        D=(D, (width,)), z=(z, u.shape), initial_state=(initial_state, (batch, width, state)),
    )  # fmt: skip
    if initial_state is not None or return_last_state:
        operands = _widened(u, F.softplus(delta) if delta_softplus else delta, A, B, C, D, initial_state)
        y, last_state = carried.scan_with_state(selective_scan, *operands)
        y = (y if z is None else y * F.silu(z)).to(u.dtype)
        return (y, last_state) if return_last_state else y
    if not u.numel():
        return u.clone()
    if backend.takes_cpu_kernel(u, delta, A, B, C, D, z):
        return _cpu_selective_scan(
            u, delta, A, B, C, u.new_zeros(width) if D is None else D, z, delta_softplus
        )
    if delta_softplus:
        delta = F.softplus(delta)
    if u.is_cpu or backend.torch_forced():
        backend.record("torch")
        is_plain = u.is_cpu or backend.needs_plain_autograd()
        scan: reference.SelectiveScan = reference.selective_scan if is_plain else chunked.selective_scan
        y = scan(*_widened(u, delta, A, B, C, D))
    elif backend.takes_cuda_kernel(cuda.scan_obstacle(u, A)):
        y = cuda.selective_scan(u, delta, A, B, C, D)
    else:
        y = chunked.selective_scan(u, delta, A, B, C, D)
    return (y if z is None else y * F.silu(z)).to(u.dtype)


def vi2d_scan(
    x: Tensor,
    field: Tensor,
    delta: Tensor,
    A: Tensor,
    BC: Tensor,
    B_field: Tensor,
    D: Tensor,
    *,
    zoh: bool = False,
    delta_softplus: bool = False,
) -> Tensor:
    """Eq. 20-21 of the VI 2D SSM paper in diagonal form, for every channel c.

        h[t, c] = exp(Δ[t]·A)·h[t − 1, c] + gain[t]·(B[t, c]·x[t, c] + B_field·field[t])
        y[t, c] = C[t, c]·h[t, c] + D·x[t, c]

    The output has the shape and dtype of `x`.

    Parameters
    ----------
    x : tensor of (batch, channels, length, width)
        The input.
    field : tensor of (batch, length, width)
        The input that all channels share. It may also be shaped like `x`, which is slower.
    delta : tensor of (batch, length, width)
        The steps Δ, which all channels share.
    A : tensor of (width, state)
        The rates.
    BC : tensor of (batch, channels, length, 2·state)
        B, then C.
    B_field : tensor of (state,)
        Writes the field into the state.
    D : tensor of (width,)
        The skip term.
    zoh : bool
        The gain is Δ, or with this the exact (exp(Δ·A) − 1)/A, for which A must be negative.
    delta_softplus : bool
        Take Δ = softplus(delta).

    Examples
    --------
    >>> import torch, vi2d
    >>> x, BC = torch.randn(2, 3, 10, 16), torch.randn(2, 3, 10, 8)
    >>> delta, A = torch.rand(2, 10, 16), -torch.rand(16, 4)
    >>> vi2d.ops.vi2d_scan(x, x.mean(1), delta, A, BC, torch.ones(4), torch.ones(16)).shape
    torch.Size([2, 3, 10, 16])
    """
    require_axes("vi2d_scan", "x", x, "batch", "channels", "length", "width")
    require_axes("vi2d_scan", "A", A, "width", "state")
    (batch, channels, length, width), state = x.shape, A.shape[1]
    shared = field.ndim != 4
    require_shapes(
        "vi2d_scan", x,
        field=(field, (batch, length, width) if shared else x.shape), delta=(delta, (batch, length, width)),
        A=(A, (width, state)), BC=(BC, (batch, channels, length, 2 * state)),
        B_field=(B_field, (state,)), D=(D, (width,)),
    )  # fmt: skip
    if not x.numel():
        return x.clone()
    takes_kernel = backend.takes_cpu_kernel(x, field, delta, A, BC, B_field, D)
    if shared and takes_kernel:
        return _cpu_vi2d_scan(x, field, delta, A, BC, B_field, D, zoh, delta_softplus)
    operands = (x, field, F.softplus(delta) if delta_softplus else delta, A, BC, B_field, D)
    if x.is_cpu and not takes_kernel:
        backend.record("torch")
        return reference.vi2d_scan(*_widened(*operands, zoh)).to(x.dtype)
    return reference.vi2d_by_selective_scans(selective_scan, *operands, zoh).to(x.dtype)


def _widened(*arguments: Any) -> list[Any]:
    """With the tensors in one dtype of at least float32, since a recurrence piles up rounding errors."""
    dtype = reduce(torch.promote_types, [x.dtype for x in arguments if isinstance(x, Tensor)], torch.float32)
    return [x.to(dtype) if isinstance(x, Tensor) else x for x in arguments]


def _kept_states(length: int, A: Tensor) -> tuple[int, ...]:
    return kernels("steps").kept_shape(length, *A.shape)
