"""The packed, orthonormal DFT of `vi2d.layers.vi2d_spectrum`, along axis -2 of an array.

It is orthogonal, so each direction is the other's backward pass. Short axes come with the DFT's `matrix`.
"""

import math

import numpy as np

from vi2d.ops.cpu.arrays import Array, empty
from vi2d.ops.cpu.matmul import along_tokens


def transform(x: Array, matrix: Array | None) -> Array:
    if matrix is not None:
        return along_tokens(x, matrix)
    length, packed = x.shape[-2], empty(*x.shape)
    frequencies, paired = np.fft.rfft(x, axis=-2, norm="ortho"), np.s_[..., 1 : (length + 1) // 2, :]
    frequencies[paired] *= math.sqrt(2)
    return np.concatenate([frequencies.real, frequencies.imag[paired]], -2, out=packed)


def inverse(packed: Array, matrix: Array | None) -> Array:
    if matrix is not None:
        return along_tokens(packed, matrix.T)
    length = packed.shape[-2]
    frequencies, paired = (
        packed[..., : length // 2 + 1, :].astype(np.complex64),
        np.s_[..., 1 : (length + 1) // 2, :],
    )
    frequencies.imag[paired] = packed[..., length // 2 + 1 :, :]
    frequencies[paired] *= math.sqrt(0.5)
    return np.ascontiguousarray(np.fft.irfft(frequencies, length, axis=-2, norm="ortho"), np.float32)
