"""The numba kernels. Importing this package imports numba, so it waits until a kernel runs."""

from vi2d.ops.cpu import fused, selective

__all__ = ["fused", "selective"]
