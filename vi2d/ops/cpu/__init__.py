"""The numba kernels. Each takes float32 tensors and may return them padded to whole vectors."""

from vi2d.ops.cpu import conv, matmul, norm, selective, vi2d

# Each operation's forward and backward.
KERNELS = {
    "selective_scan": (selective.forward, selective.backward),
    "vi2d_scan": (vi2d.forward, vi2d.backward),
    "causal_conv1d": (conv.forward, conv.backward),
    "linear": (matmul.linear_forward, matmul.linear_backward),
    "along_tokens": (matmul.along_tokens_forward, matmul.along_tokens_backward),
    "rms_norm": (norm.forward, norm.backward),
}
