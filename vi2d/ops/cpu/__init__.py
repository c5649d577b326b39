"""The numba kernels. Its modules import numba, so they wait until a kernel runs."""
