"""The causal depthwise convolution."""

from torch import Tensor

from vi2d.ops import backend, cuda, reference
from vi2d.ops.custom import cpu_op
from vi2d.ops.shapes import require_axes, require_shapes

_cpu_conv = cpu_op("causal_conv1d", "conv", "Tensor x, Tensor weight, Tensor bias, bool silu")


def causal_conv1d(x: Tensor, weight: Tensor, bias: Tensor | None = None, silu: bool = False) -> Tensor:
    """Convolve each feature with its own taps, the last for the present step. Then SiLU, if asked.

    x: (batch, length, width); weight: (width, taps); bias: (width,). The output is like `x`.
    """
    require_axes("causal_conv1d", "x", x, "batch", "length", "width")
    require_axes("causal_conv1d", "weight", weight, "width", "taps")
    width = x.shape[2]
    require_shapes("causal_conv1d", x, weight=(weight, (width, weight.shape[1])), bias=(bias, (width,)))
    if backend.takes_cpu_kernel(x, weight, bias):
        return _cpu_conv(x, weight, x.new_zeros(width) if bias is None else bias, silu)
    if x.is_cpu or backend.torch_forced():
        backend.record("torch")
    elif backend.takes_cuda_kernel(cuda.conv_obstacle(x, weight)):
        return cuda.causal_conv1d(x, weight, bias, silu)
    return reference.causal_conv1d(x, weight, bias, silu).to(x.dtype)
