"""The linear map of each token. At the widths of these models, the kernel beats a BLAS."""

from torch import Tensor
from torch.nn import functional as F

from vi2d.ops import backend
from vi2d.ops.custom import cpu_op
from vi2d.ops.shapes import require_shapes

# Larger weights leave the cache, and fewer multiply-adds do not repay a launch. PyTorch is faster for both.
LARGEST_WEIGHT = 128 * 128
LEAST_WORK = 1_500_000

_cpu_linear = cpu_op(
    "linear",
    "matmul",
    "Tensor x, Tensor weight, Tensor bias, bool silu_first",
    shape=lambda x, weight, *rest: (*x.shape[:-1], weight.shape[0]),
)


def linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """`torch.nn.functional.linear`. x: (..., in); weight: (out, in); bias: (out,)."""
    n_out = weight.shape[0]
    suits = weight.numel() <= LARGEST_WEIGHT and x.numel() * n_out >= LEAST_WORK
    if not (suits and backend.takes_cpu_kernel(x, weight, bias)):
        return F.linear(x, weight, bias)
    require_shapes("linear", x, weight=(weight, (n_out, x.shape[-1])), bias=(bias, (n_out,)))
    return _cpu_linear(x, weight, x.new_zeros(n_out) if bias is None else bias, False)
