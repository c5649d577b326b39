"""The numba kernels. Importing this package imports numba, so it waits until a kernel runs.

- Vectors run along the features: 16 floats with AVX-512, otherwise 8. Four modes of a state stay in
  registers, and widths that are a multiple of 16 need no padding.
- `exp` is a polynomial and an exponent shift, which spares calls to the maths library.
- Outputs start on a cache line, and the selective scan prefetches its next block.
- States are kept once per 32 steps and recomputed backwards, so no (batch, length, width, state) tensor
  exists.
- Softplus, skip and gate are inside the scan, and SiLU inside the convolution, which saves passes over
  memory.
- On x86, denormal numbers are flushed to zero, since decaying states would slow the processor.
- Threads share out the samples, and for a small batch also features, channels or steps. They are PyTorch's
  own, or short-lived Python threads where its pool has no C entry.
"""

from vi2d.ops.cpu import fused, selective

__all__ = ["fused", "selective"]
