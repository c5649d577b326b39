"""Dropout that is quick on a CPU, where PyTorch's masks cost more to draw than a narrow layer to run."""

import torch
from torch import Tensor, nn

from vi2d.errors import require_fraction
from vi2d.ops.backend import takes_cpu_kernel


def runs_numba(*tensors: Tensor) -> bool:
    """Whether a layer's own CPU kernel may run. `torch.compile` gets plain PyTorch, which it can trace."""
    return not torch.compiler.is_compiling() and takes_cpu_kernel(*tensors)


class Dropout(nn.Dropout):
    """`torch.nn.Dropout`, applied to GELU(x) if `gelu_first`."""

    def __init__(self, p: float, gelu_first: bool = False) -> None:
        require_fraction(dropout=p)
        super().__init__(p)
        self.gelu_first = gelu_first

    def forward(self, x: Tensor) -> Tensor:
        p = self.p if self.training else 0.0
        if (p or self.gelu_first) and runs_numba(x):
            from vi2d.layers.dropout_kernel import HashedDropout  # numba is slow to load

            return HashedDropout.apply(x, p, self.gelu_first)
        return super().forward(nn.functional.gelu(x) if self.gelu_first else x)
