"""The CPU kernels, which numba compiles.

Importing numba is slow, so this package is imported only when a kernel first runs. The kernels owe their
speed to these techniques:

- Vector instructions process 16 features at once with AVX-512, and 8 otherwise. A width that is a multiple of
  16 needs no padding. Four components of the state are kept in registers at a time.
- `exp` is computed from a polynomial and a shift of the exponent, which avoids calls to the maths library.
- Outputs are aligned to cache lines, and the selective scan prefetches its next block of input.
- The state is stored only every 32 steps, and the backward pass recomputes the states in between. No tensor
  of the shape (batch, length, width, state) is ever needed.
- The scan includes the softplus, the skip connection and the gate, and the convolution includes SiLU. This
  saves passes over memory.
- On x86, denormal numbers are flushed to zero. A decaying state produces them, and they slow the processor.
- The samples of a batch are divided among threads. For a small batch, the features, channels or steps are
  divided too. The kernels use PyTorch's threads if they can be called from C, and short-lived Python threads
  otherwise.
"""

from vi2d.ops.cpu import fused, selective

__all__ = ["fused", "selective"]
