"""Which implementation runs, and a record of which did."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from vi2d.errors import UserError, require_choice

_KERNEL_DTYPES = (torch.float32, torch.bfloat16, torch.float16)

# Process-wide, not per thread: autograd recomputes checkpointed layers on threads of its own.
_records: dict[int, set[str]] = {}
_torch_requests: list[None] = []
_warned: set[str] = set()


class _ThisThread(threading.local):
    trials = 0


_this_thread = _ThisThread()


@contextmanager
def record_backends() -> Iterator[set[str]]:
    """A context that notes which implementations run inside it, in any thread of the process.

    Yields
    ------
    set of str
        It collects "cpu" (the tuned kernels), "cuda" and "torch".

    Examples
    --------
    >>> import torch, vi2d
    >>> with vi2d.ops.record_backends() as ran:
    ...     y = vi2d.ops.causal_conv1d(torch.ones(1, 4, 1).double(), torch.ones(1, 2).double())
    >>> ran  # the kernels leave float64 to PyTorch
    {'torch'}
    """
    ran: set[str] = set()
    _records[id(ran)] = ran
    try:
        yield ran
    finally:
        del _records[id(ran)]


@contextmanager
def trial_run() -> Iterator[None]:
    """Plain PyTorch, off the record and in this thread alone, so that no other thread's result changes."""
    _this_thread.trials += 1
    try:
        yield
    finally:
        _this_thread.trials -= 1


@contextmanager
def use_torch_backend() -> Iterator[None]:
    """A context in which every operation of the process runs in plain PyTorch, with second derivatives.

    `VI2D_SCAN=torch` only turns the kernels off, and keeps the forms that save time and memory.

    Examples
    --------
    >>> import torch, vi2d
    >>> tokens = torch.randn(1, 5, 8, requires_grad=True)
    >>> with vi2d.ops.use_torch_backend():
    ...     output = vi2d.layers.Mamba(8)(tokens)
    ...     (slope,) = torch.autograd.grad(output.sum(), tokens, create_graph=True)
    ...     slope.square().sum().backward()
    >>> tokens.grad.shape
    torch.Size([1, 5, 8])
    """
    _torch_requests.append(None)
    try:
        yield
    finally:
        _torch_requests.pop()


def needs_plain_autograd() -> bool:
    """Whether hand-written backward passes are ruled out, even those in PyTorch."""
    return bool(_torch_requests or _this_thread.trials)


def torch_forced() -> bool:
    setting = os.environ.get("VI2D_SCAN") or "auto"
    require_choice("value of VI2D_SCAN", setting, ("auto", "torch"))
    return setting == "torch" or needs_plain_autograd() or os.environ.get("NUMBA_DISABLE_JIT") == "1"


def takes_cpu_kernel(*tensors: Tensor | None) -> bool:
    """The kernels work in float32, so float64 stays in PyTorch and keeps its precision."""
    for x in tensors:
        if x is not None and not (x.is_cpu and x.dtype in _KERNEL_DTYPES and x.numel()):
            return False
    return not torch_forced()


def takes_cuda_kernel(obstacle: str | None) -> bool:
    """Record what will run on an accelerator, and warn once per process if that is plain PyTorch."""
    record("torch" if obstacle else "cuda")
    if obstacle and not _warned:
        _warned.add(obstacle)
        warnings.warn(f"Falling back to plain PyTorch, which is slower: {obstacle}.", stacklevel=3)
    return not obstacle


def record(backend: str) -> None:
    for ran in [] if _this_thread.trials else list(_records.values()):
        ran.add(backend)


def refuse_second_derivatives() -> None:
    """For a kernel's backward pass, which runs with gradients on only under `create_graph=True`."""
    if torch.is_grad_enabled():
        raise UserError(
            "The fast kernels have no second derivatives: "
            "run the forward pass inside `with vi2d.ops.use_torch_backend():`."
        )
