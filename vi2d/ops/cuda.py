"""Adapters to the CUDA kernels of mamba-ssm and causal-conv1d, which put the length axis last."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module

import torch
from torch import Tensor

_DTYPES = (torch.float32, torch.float16, torch.bfloat16)
_MAX_STATE = 256
_TAPS = range(2, 5)
_REQUIREMENTS = {"mamba-ssm": "mamba-ssm>=2.3", "causal-conv1d": "causal-conv1d>=1.5.1"}


def scan_obstacle(u: Tensor, A: Tensor) -> str | None:
    """Why mamba-ssm cannot take a scan of `u` (batch, length, width) with `A` (width, state), or None."""
    if obstacle := _tensor_obstacle("mamba-ssm", u):
        return obstacle
    if A.shape[-1] > _MAX_STATE:
        return f"mamba-ssm takes at most {_MAX_STATE} states, not {A.shape[-1]}"
    return _kernel_obstacle("mamba-ssm", _try_scan, u.device)


def selective_scan(
    u: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor | None = None
) -> Tensor:
    """u, delta: (batch, length, width); A: (width, state); B, C: (batch, length, state); D: (width,)."""
    kernel = import_module("mamba_ssm.ops.selective_scan_interface").selective_scan_fn
    # The kernel wants one dtype for all that varies with time, and float32 for the rest.
    u, delta, B, C = (_length_last(x.to(u.dtype)) for x in (u, delta, B, C))
    return kernel(u, delta, A.float(), B, C, None if D is None else D.float()).transpose(1, 2)


def conv_obstacle(x: Tensor, weight: Tensor) -> str | None:
    """Why causal-conv1d cannot take `x` (batch, length, width) with `weight` (width, taps), or None."""
    if obstacle := _tensor_obstacle("causal-conv1d", x):
        return obstacle
    if weight.shape[-1] not in _TAPS:
        return f"causal-conv1d takes {_TAPS[0]} to {_TAPS[-1]} taps, not {weight.shape[-1]}"
    return _kernel_obstacle("causal-conv1d", _try_conv, x.device)


def causal_conv1d(x: Tensor, weight: Tensor, bias: Tensor | None = None, silu: bool = False) -> Tensor:
    """x: (batch, length, width); weight: (width, taps); bias: (width,)."""
    kernel = import_module("causal_conv1d").causal_conv1d_fn
    # Its channels-last kernel would save the copy, but needs every stride, the gradient's too,
    # to be a multiple of 8.
    bias = None if bias is None else bias.float()
    y = kernel(_length_last(x), weight.float(), bias, activation="silu" if silu else None)
    return y.transpose(1, 2)


def _length_last(x: Tensor) -> Tensor:
    # `contiguous` leaves any stride on an axis of size 1, and the kernels check the stride.
    return x.transpose(1, 2).clone(memory_format=torch.contiguous_format)


def _tensor_obstacle(package: str, x: Tensor) -> str | None:
    if not x.is_cuda:
        return f"{package} takes CUDA tensors, and these are on {x.device.type}"
    if x.dtype not in _DTYPES:
        return f"{package} takes float32, float16 or bfloat16, not {x.dtype}"
    if not x.numel():
        return f"{package} takes no empty tensors"
    return None


@cache
def _kernel_obstacle(package: str, attempt: Callable[[Tensor], Tensor], device: torch.device) -> str | None:
    """Runs the kernel once per device, since some builds import and then fail when called."""
    try:
        attempt(torch.ones(1, 8, 8, dtype=torch.float32, device=device))
    except Exception as error:  # a broken build may raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == package.replace("-", "_"):
            return f"{package} is not installed. {_remedy(package)}"
        again = _remedy(package, "--force-reinstall", "--no-deps", "--no-cache-dir")
        return f"{package} is installed but does not run ({type(error).__name__}: {error}). {again}"
    return None


def _remedy(package: str, *flags: str) -> str:
    if sys.platform != "linux":
        return "It needs Linux, or WSL"
    # Its setup.py has to see this very PyTorch. After 2.3.2, mamba-ssm builds the scan only if asked to.
    asking = ["MAMBA_KEEP_CUDA_BUILD=TRUE"] if package == "mamba-ssm" else []
    install = " ".join([*asking, "pip install --no-build-isolation", *flags, f"'{_REQUIREMENTS[package]}'"])
    return f"With the CUDA toolkit's nvcc at hand, run `pip install setuptools wheel ninja && {install}`"


def _try_scan(ones: Tensor) -> Tensor:
    return selective_scan(ones, ones, -ones[0], ones, ones)


def _try_conv(ones: Tensor) -> Tensor:
    return causal_conv1d(ones, ones[0, :, :4])
