"""The causal depthwise convolution."""

from torch import Tensor

from vi2d.ops import reference


def causal_conv1d(x: Tensor, weight: Tensor, bias: Tensor | None = None, silu: bool = False) -> Tensor:
    """x: (batch, length, width); weight: (width, taps); bias: (width,)."""
    return reference.causal_conv1d(x, weight, bias, silu).to(x.dtype)
