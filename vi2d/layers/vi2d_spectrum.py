"""The real Fourier transform of VI 2D Mamba's spectral branch (Section IV-C2)."""

import torch
from torch import Tensor, nn

from vi2d.ops.loops import is_exporting

# Up to this many tokens, a matrix product beats the FFT and its copies.
LONGEST_MATRIX = 128


class RealSpectrum(nn.Module):
    """The orthonormal DFT along axis -2, packed at the same length: real parts, then imaginary parts."""

    scale: Tensor
    matrix: Tensor | None

    def __init__(self, length: int) -> None:
        super().__init__()
        self.n_real, self.n_imaginary = length // 2 + 1, (length - 1) // 2
        # A frequency with an imaginary part also stands for its mirror image, so it carries twice the energy.
        scale = torch.ones(self.n_real, 1)
        scale[1 : 1 + self.n_imaginary] = 2**0.5
        self.register_buffer("scale", scale, persistent=False)
        matrix = self._by_fft(torch.eye(length)) if length <= LONGEST_MATRIX else None
        self.register_buffer("matrix", matrix, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channels, length, width) -> the same."""
        matrix = self._matrix()
        return self._by_fft(x) if matrix is None else matrix @ x

    def inverse(self, packed: Tensor) -> Tensor:
        if (matrix := self._matrix()) is not None:
            return matrix.T @ packed
        real, imaginary = _full_precision(packed).split([self.n_real, self.n_imaginary], -2)
        imaginary = nn.functional.pad(imaginary, (0, 0, 1, self.n_real - self.n_imaginary - 1))
        spectrum = torch.complex(real, imaginary) / self.scale
        return torch.fft.irfft(spectrum, packed.shape[-2], dim=-2, norm="ortho").to(packed.dtype)

    def _matrix(self) -> Tensor | None:
        if self.matrix is None and is_exporting():
            return self._by_fft(torch.eye(self.n_real + self.n_imaginary))
        return self.matrix

    def _by_fft(self, x: Tensor) -> Tensor:
        spectrum = torch.fft.rfft(_full_precision(x), dim=-2, norm="ortho") * self.scale
        return torch.cat([spectrum.real, spectrum.imag[..., 1 : 1 + self.n_imaginary, :]], -2).to(x.dtype)


def _full_precision(x: Tensor) -> Tensor:
    """PyTorch has no FFT in half precision for most devices and lengths."""
    return x.to(torch.promote_types(x.dtype, torch.float32))
