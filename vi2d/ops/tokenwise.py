"""The small operations around the scans. At the widths of these models, PyTorch's own cost more than the scans."""

from torch import Tensor

from vi2d.ops import backend, reference
from vi2d.ops.custom import cpu_op
from vi2d.ops.shapes import require_shapes

# Larger weights leave the cache, and fewer multiply-adds do not repay a launch. PyTorch is faster for both.
LARGEST_WEIGHT = 128 * 128
LEAST_WORK = 500_000

_cpu_linear = cpu_op(
    "linear",
    "Tensor x, Tensor weight, Tensor bias, bool silu_first",
    gradients=3,
    shape=lambda x, weight, *rest: (*x.shape[:-1], weight.shape[0]),
)
_cpu_along_tokens = cpu_op("along_tokens", "Tensor x, Tensor matrix", gradients=1)
_cpu_rms_norm = cpu_op("rms_norm", "Tensor x, Tensor weight", gradients=2)


def linear(x: Tensor, weight: Tensor, bias: Tensor | None = None, silu_first: bool = False) -> Tensor:
    """`torch.nn.functional.linear`, of SiLU(x) if `silu_first`. x: (..., in); weight: (out, in); bias: (out,)."""
    n_out = weight.shape[0]
    suits = weight.numel() <= LARGEST_WEIGHT and x.numel() * n_out >= LEAST_WORK
    if not (suits and backend.takes_cpu_kernel(x, weight, bias)):
        return reference.linear(x, weight, bias, silu_first)
    require_shapes("linear", x, weight=(weight, (n_out, x.shape[-1])), bias=(bias, (n_out,)))
    return _cpu_linear(x, weight, x.new_zeros(n_out) if bias is None else bias, silu_first)


def along_tokens(x: Tensor, matrix: Tensor) -> Tensor:
    """matrix @ x. x: (..., length, width); matrix: (length, length)."""
    if matrix.requires_grad or not backend.takes_cpu_kernel(x, matrix):
        return reference.along_tokens(x, matrix)
    require_shapes("along_tokens", x, matrix=(matrix, (x.shape[-2], x.shape[-2])))
    return _cpu_along_tokens(x, matrix)


def rms_norm(x: Tensor, weight: Tensor) -> Tensor:
    """Each token divided by its root mean square, times `weight`. x: (..., width); weight: (width,)."""
    if not backend.takes_cpu_kernel(x, weight):
        return reference.rms_norm(x, weight)
    require_shapes("rms_norm", x, weight=(weight, x.shape[-1:]))
    return _cpu_rms_norm(x, weight)


attention_pool = reference.attention_pool
