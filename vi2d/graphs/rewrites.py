"""Operations that ONNX lacks, or that onnxruntime lacks in float64, in terms of others."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from vi2d.graphs.contract import NotExportable
from vi2d.ops.loops import recur

_SMALL = 1e-5  # below it, two terms of a series are more exact than exp or log


def _expm1(x: Tensor) -> Tensor:
    wide = x.double()
    return torch.where(wide.abs() < _SMALL, wide + wide * wide / 2, wide.exp() - 1).to(x.dtype)


def _log1p(x: Tensor) -> Tensor:
    wide = x.double()
    return torch.where(wide.abs() < _SMALL, wide - wide * wide / 2, (wide + 1).log()).to(x.dtype)


def _clamp(x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    """NaN stays, which ONNX does not promise of Clip."""
    x = x if min is None else torch.where(x < min, min, x)
    return x if max is None else torch.where(x > max, max, x)


def _nan_to_num(x: Tensor, nan: Any = None, posinf: Any = None, neginf: Any = None) -> Tensor:
    most = torch.finfo(x.dtype).max
    x = torch.where(x > most, most if posinf is None else posinf, x)
    return torch.where(x < -most, -most if neginf is None else neginf, x).where(~x.isnan(), nan or 0)


def _nanmedian(x: Tensor, dim: int | None = None, keepdim: bool = False) -> Any:
    if dim is None:
        return _nanmedian(x.flatten(), 0)[0]
    seen = ~x.isnan()
    count, (ordered, places) = seen.sum(dim, keepdim=True), x.where(seen, math.inf).sort(dim)
    middle = (count - 1).clamp_min(0) // 2
    found = ordered.gather(dim, middle).where(count > 0, math.nan), places.gather(dim, middle)
    return found if keepdim else tuple(one.squeeze(dim) for one in found)


def _cummax(x: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    def step(highest: Tensor, here: Tensor) -> tuple[Tensor, Tensor]:
        highest = torch.maximum(highest, here)
        return highest, highest

    def running(values: Tensor) -> Tensor:
        return recur(step, values[:, 0], values)

    along = x.movedim(dim, 0)[None]
    highest, rows = running(along), torch.ones_like(along, dtype=torch.int64).cumsum(1) - 1
    return highest[0].movedim(0, dim), running(rows * (along == highest))[0].movedim(0, dim)


def _unfold(x: Tensor, dim: int, size: int, step: int) -> Tensor:
    places = torch.arange(x.shape[dim]).unfold(0, size, step)
    return x.index_select(dim, places.flatten()).unflatten(dim, places.shape).movedim(dim % x.ndim + 1, -1)


def _split(x: Tensor, split_sizes: list[int], dim: int = 0) -> list[Tensor]:
    return [x.narrow(dim, sum(split_sizes[:place]), size) for place, size in enumerate(split_sizes)]


def _var_mean(x: Tensor, dim: Any = None, *flags: bool, correction: Any = 1, keepdim: bool = False) -> Any:
    if flags or isinstance(dim, bool):  # an older signature, which leads back here
        return NotImplemented
    mean = x.mean(dim, keepdim=True)
    count = x.numel() // mean.numel() - (1 if correction is None else correction)
    return (x - mean).square().sum(dim, keepdim=keepdim) / count, x.mean(dim, keepdim=keepdim)


def _var(*args: Any, **kwargs: Any) -> Any:
    both = _var_mean(*args, **kwargs)
    return both if both is NotImplemented else both[0]


def _batch_norm(
    x: Tensor,
    weight: Any,
    bias: Any,
    mean: Any,
    variance: Any,
    training: bool,
    _: float,
    eps: float,
    __: bool,
) -> Tensor:
    if training:
        raise NotExportable("a batch norm keeps no running statistics, so one sample's answer needs others.")
    scale = (variance + eps).rsqrt() * (1 if weight is None else weight)
    shift = (0 if bias is None else bias) - mean * scale
    return (x.transpose(1, -1) * scale + shift).transpose(1, -1)


def _rms_norm(x: Tensor, shape: list[int], weight: Tensor | None = None, eps: float | None = None) -> Tensor:
    power = x.square().mean(list(range(-len(shape), 0)), keepdim=True)
    return (
        x
        / (power + (torch.finfo(x.dtype).eps if eps is None else eps)).sqrt()
        * (1 if weight is None else weight)
    )


def _inverse(matrices: Tensor) -> Tensor:
    """Gauss-Jordan elimination without pivots, which suits positive definite matrices."""

    def eliminate(system: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        row = (system * unit[0, :, None]).sum(-2, keepdim=True)
        column = (system[..., :size] * unit).sum(-1, keepdim=True)
        system = system - (column - unit[0, :, None]) * row / (row[..., :size] * unit).sum(-1, keepdim=True)
        return system, system[None, ..., size:]

    identity = torch.eye(size := matrices.shape[-1], dtype=matrices.dtype)
    return recur(eliminate, torch.cat([matrices, identity.expand_as(matrices)], -1), identity[None])[0, -1]


def _divide(a: Any, b: Any, rounding_mode: str | None = None) -> Tensor:
    quotient = torch.true_divide(a, b)
    if rounding_mode is None:
        return quotient
    return a // b if rounding_mode == "floor" else (a.abs() // abs(b)) * quotient.sign().to(a.dtype)


# By ATen's names. One that returns NotImplemented leaves the operation to PyTorch's decompositions.
REWRITES: dict[str, Callable[..., Any]] = {
    "addcmul": lambda x, a, b, value=1: x + a * b * value,
    "all": lambda x, *args, **kwargs: (x == 0).sum(*args, **kwargs) == 0,
    "any": lambda x, *args, **kwargs: (x != 0).sum(*args, **kwargs) > 0,
    "batch_norm": _batch_norm,
    "clamp": _clamp,
    "clamp_max": lambda x, max: _clamp(x, max=max),
    "clamp_min": _clamp,
    "copy": lambda x, source, non_blocking=False: source.to(x.dtype).expand_as(x),
    "cummax": _cummax,
    "div": _divide,
    "expm1": _expm1,
    "hypot": lambda a, b: (a.double().square() + b.double().square()).sqrt().to(a.dtype),
    "lerp": lambda a, b, weight: a + weight * (b - a),
    "linalg_inv": _inverse,
    "linear": lambda x, weight, bias=None: x @ weight.T if bias is None else x @ weight.T + bias,
    "log1p": _log1p,
    "maximum": lambda a, b: torch.where((a > b) | (a != a), a, b),
    "minimum": lambda a, b: torch.where((a < b) | (a != a), a, b),
    "nan_to_num": _nan_to_num,
    "nanmedian": _nanmedian,
    "nansum": lambda x, dim=None, keepdim=False, dtype=None: x.where(~x.isnan(), 0).sum(
        dim, keepdim, dtype=dtype
    ),
    "ne": lambda a, b: ~(a == b),
    "rms_norm": _rms_norm,
    "rsqrt": lambda x: x.sqrt().reciprocal(),
    "rsub": lambda x, other, alpha=1: x * -alpha + other,
    "silu": lambda x: x * x.sigmoid(),
    "split_with_sizes": _split,
    "square": lambda x: x * x,
    "unfold": _unfold,
    "var": _var,
    "var_mean": _var_mean,
}
