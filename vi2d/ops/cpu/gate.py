"""The gate over VI 2D Mamba's branches: kernels for the passes over the tokens, NumPy for the softmax."""

import numpy as np

from vi2d.ops.cpu.arrays import Array, empty, padded, trimmed, zeros
from vi2d.ops.cpu.launch import launch
from vi2d.ops.cpu.simd import LANES, Pointer
from vi2d.ops.cpu.tiles import add_to, load, load_number, store


def _sum_products(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    sums: Pointer, y: Pointer, factor: Pointer, rows: int, width: int, factor_rows: int,
) -> None:  # fmt: skip
    stride = width if factor_rows > 1 else 0
    for sample in range(start, stop):
        for row in range(rows):
            y_row, factor_row = (
                y + (sample * rows + row) * width,
                factor + sample * factor_rows * width + row * stride,
            )
            for lane in range(0, width, LANES):
                add_to(sums + sample * width + lane, load(y_row + lane) * load(factor_row + lane))


def _scale_and_add(
    start: int, stop: int, scratch: Pointer, totals: Pointer,
    out: Pointer, y: Pointer, scales: Pointer, base: Pointer, rows: int, width: int, base_rows: int,
) -> None:  # fmt: skip
    stride = width if base_rows > 1 else 0
    for sample in range(start, stop):
        scale = load_number(scales + sample)
        for row in range(rows):
            at, base_row = (sample * rows + row) * width, base + sample * base_rows * width + row * stride
            for lane in range(0, width, LANES):
                store(out + at + lane, scale * load(y + at + lane) + load(base_row + lane))


def _rows(y: Array) -> Array:
    return padded(y.reshape(len(y), -1, y.shape[-1]))


def _summed(y: Array, factor: Array) -> Array:
    """The sum of y·factor over the rows. y: (batch, rows, width); factor: the same, or with one row."""
    batch, rows, width = y.shape
    sums = zeros(batch, width)
    launch(_sum_products, batch, 4 * y.size, sums, y, factor, rows, width, factor.shape[1])
    return sums


def _scaled(out: Array, y: Array, scales: Array, base: Array) -> Array:
    """out = scales·y + base. y: (batch, rows, width); scales: (batch,); base: like y, or with one row."""
    batch, rows, width = y.shape
    launch(
        _scale_and_add,
        batch,
        4 * y.size,
        out,
        y,
        np.ascontiguousarray(scales),
        base,
        rows,
        width,
        base.shape[1],
    )
    return out


def forward(weight: Array, bias: Array, *branches: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    """The fused output; then the gate's weights (batch, branches), zeros like them, and its inputs.

    A caller that uses the weights too puts their gradient in place of the zeros before the backward pass.
    """
    shape, ys = branches[0].shape, [_rows(y) for y in branches]
    batch, rows, width = ys[0].shape
    average = np.full((batch, 1, width), 1 / rows, np.float32)
    means = np.concatenate([_summed(y, average)[:, : shape[-1]] for y in ys], 1)
    logits = np.einsum("bi,ki->bk", means, weight) + bias
    shares = np.exp(logits - logits.max(1, keepdims=True))
    shares /= shares.sum(1, keepdims=True)
    out, fused = empty(batch, rows, width), zeros(batch, 1, width)
    for y, share in zip(ys, shares.T, strict=True):
        fused = _scaled(out, y, share, fused)
    return trimmed(fused.reshape(*shape[:-1], width), shape), (shares, np.zeros_like(shares), means)


def backward(
    d_fused: Array, kept: tuple[Array, Array, Array], weight: Array, bias: Array, *branches: Array
) -> tuple[Array, ...]:
    (shares, d_outside, means), shape, d_out = kept, d_fused.shape, _rows(d_fused)
    batch, rows, width = d_out.shape
    d_shares = np.array([_summed(_rows(y), d_out) for y in branches]).sum(2).T
    d_shares += d_outside
    d_logits = shares * (d_shares - (shares * d_shares).sum(1, keepdims=True))
    d_means = np.einsum("bk,ki->bi", d_logits / rows, weight).reshape(batch, len(branches), 1, -1)
    d_branches = (
        _scaled(empty(*shape[:-1], width), d_out, share, padded(d_means[:, i]))
        for i, share in enumerate(shares.T)
    )
    return np.einsum("bk,bi->ki", d_logits, means), d_logits.sum(0), *(trimmed(d, shape) for d in d_branches)
