"""The gated scan, in which each row continues from a predecessor of its own."""

from typing import Any

import torch
from torch import Tensor

from vi2d.errors import UserError
from vi2d.ops import backend
from vi2d.ops.custom import define, kernels
from vi2d.ops.shapes import require_axes, require_shapes


def gated_scan(u: Tensor, gate: Tensor, predecessors: Tensor) -> Tensor:
    """h[t] = (1 − gate[t])·h[predecessors[t]] + gate[t]·u[t]. The result is shaped like `u`.

    This is a selective scan of one mode under the zero-order hold. With the row before as each row's
    predecessor it runs along time, and with the row one season before it runs along a cycle.

    Parameters
    ----------
    u : tensor of (rows, groups, width)
        The input. Many series may lie end to end.
    gate : tensor like `u`
        Between 0, which keeps the state, and 1, which replaces it.
    predecessors : int64 tensor of (rows, groups)
        An earlier row. At any other number, such as -1, the state starts from zero.

    Examples
    --------
    >>> import torch, vi2d
    >>> u, every_second = torch.tensor([4.0, 8, 4, 8]).view(4, 1, 1), torch.tensor([[-1], [-1], [0], [1]])
    >>> vi2d.ops.gated_scan(u, torch.full_like(u, 0.5), every_second).flatten()
    tensor([2., 4., 3., 6.])
    """
    require_axes("gated_scan", "u", u, "rows", "groups", "width")
    require_shapes("gated_scan", u, gate=(gate, u.shape), predecessors=(predecessors, u.shape[:2]))
    if predecessors.dtype != torch.int64:
        raise UserError(f"gated_scan needs predecessors as int64, but got {predecessors.dtype}.")
    dtype = torch.promote_types(u.dtype, torch.float32)
    if u.is_cpu and u.numel() and not backend.torch_forced():
        return _cpu_scan(u.to(dtype), gate.to(dtype), predecessors).to(u.dtype)
    backend.record("torch")
    return by_doubling(u.to(dtype), gate.to(dtype), predecessors).to(u.dtype)


def by_doubling(u: Tensor, gate: Tensor, predecessors: Tensor) -> Tensor:
    """The scan in log2(rows) parallel steps, each of which doubles how far back every row reaches.

    It is the path on CUDA, where mamba-ssm's kernel follows neighbouring rows only, and in exported graphs.
    """
    rows, groups = predecessors.shape
    is_linked = (predecessors >= 0) & (predecessors < torch.arange(rows, device=u.device)[:, None])
    reached = (predecessors * is_linked * groups + torch.arange(groups, device=u.device)).flatten()
    state, decay = (gate * u).flatten(0, 1), ((1 - gate) * is_linked[..., None]).flatten(0, 1)
    for _ in range(max(rows - 1, 0).bit_length()):
        state = state + decay * state.index_select(0, reached)
        decay, reached = decay * decay.index_select(0, reached), reached.index_select(0, reached)
    return state.reshape(u.shape)


def _forward(*tensors: Tensor) -> Tensor:
    backend.record("cpu")
    return torch.from_numpy(kernels("gated").forward(*(x.numpy(force=True) for x in tensors)))


def _backward(*tensors: Tensor) -> list[Tensor]:
    return list(map(torch.from_numpy, kernels("gated").backward(*(x.numpy(force=True) for x in tensors))))


def _save(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
    ctx.save_for_backward(output, *inputs)


def _differentiate(ctx: Any, d_h: Tensor) -> tuple[Tensor | None, ...]:
    backend.refuse_second_derivatives()
    return *_cpu_backward(d_h, *ctx.saved_tensors), None


_ARGUMENTS = "Tensor u, Tensor gate, Tensor predecessors"
_cpu_scan = define("gated_scan", f"({_ARGUMENTS}) -> Tensor", _forward, lambda u, *_: u.new_empty(u.shape))
_cpu_backward = define(
    "gated_scan_backward",
    f"(Tensor d_h, Tensor h, {_ARGUMENTS}) -> Tensor[]",
    _backward,
    lambda d_h, *_: [d_h.new_empty(d_h.shape), d_h.new_empty(d_h.shape)],
)
torch.library.register_autograd("vi2d::gated_scan", _differentiate, setup_context=_save)
