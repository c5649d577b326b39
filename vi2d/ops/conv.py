"""The causal depthwise convolution."""

from torch import Tensor

from vi2d.ops import backend, cuda, reference
from vi2d.ops.custom import cpu_op
from vi2d.ops.shapes import require_axes, require_shapes

_cpu_conv = cpu_op("causal_conv1d", "conv", "Tensor x, Tensor weight, Tensor bias, bool silu")


def causal_conv1d(x: Tensor, weight: Tensor, bias: Tensor | None = None, silu: bool = False) -> Tensor:
    """Convolve each feature with its own taps. The output has the shape and dtype of `x`.

    Parameters
    ----------
    x : tensor of (batch, length, width)
        The sequence. Steps before its start count as zero.
    weight : tensor of (width, taps)
        The last tap is for the present step.
    bias : tensor of (width,), optional
        Added to each step.
    silu : bool
        Apply SiLU to the result.

    Examples
    --------
    >>> import torch, vi2d
    >>> x = torch.tensor([1.0, 2.0, 3.0]).view(1, 3, 1)
    >>> vi2d.ops.causal_conv1d(x, torch.tensor([[10.0, 1.0]])).flatten()
    tensor([ 1., 12., 23.])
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
