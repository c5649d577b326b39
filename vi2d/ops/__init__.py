"""Scans and convolution. Each function picks the tuned CPU kernel, the CUDA kernel or plain PyTorch."""

from vi2d.ops.backend import record_backends, use_torch_backend
from vi2d.ops.conv import causal_conv1d
from vi2d.ops.gated import gated_scan
from vi2d.ops.scan import selective_scan, vi2d_scan

__all__ = [
    "causal_conv1d",
    "gated_scan",
    "record_backends",
    "selective_scan",
    "use_torch_backend",
    "vi2d_scan",
]
