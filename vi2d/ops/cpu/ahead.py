"""Run as a program, this puts the kernels of VI 2D Mamba's block in numba's cache."""

import gc

from vi2d.ops.cpu import conv, gate, matmul, norm, pooling, vi2d
from vi2d.ops.cpu.launch import compiled

# What a run needs last comes first, as the run itself is compiling from the other end.
KERNELS = (
    vi2d._backward,
    conv._backward,
    matmul._linear_backward,
    norm._backward,
    pooling._backward,
    vi2d._forward,
    gate._scale_and_add,
    gate._sum_products,
    matmul._along_tokens,
    matmul._linear_forward,
    pooling._forward,
    conv._forward,
    norm._forward,
)

if __name__ == "__main__":
    gc.freeze()
    for kernel in KERNELS:
        compiled(kernel)
