"""Attention with narrow heads on a CPU, where PyTorch's matrix products are too small to fill a vector.

Here each lane of a vector belongs to a different sequence, so no step sums across lanes.
"""

from typing import Any

import torch
from torch import Tensor

from vi2d.ops.backend import refuse_second_derivatives
from vi2d.ops.cpu.functions import LOG2_E, clear, exp2
from vi2d.ops.cpu.instructions import at_least
from vi2d.ops.cpu.launch import inlined, launch, padded, subroutine
from vi2d.ops.cpu.simd import LANES, ROWS, TILE, Pointer
from vi2d.ops.cpu.tiles import add_to, as_tile, full, load, load_tile, store, sum_rows

# In the kernels, a `head` is the floats of one token's head, and tokens lie `stride` floats apart.


@inlined
def _dots(out: Pointer, one: Pointer, many: Pointer, count: int, stride: int, head: int) -> None:
    """out[j] = one · many[j]."""
    clear(out, count)
    for part in range(0, head, TILE):
        features = load_tile(one + part)
        for j in range(count):
            add_to(out + j * LANES, sum_rows(features * load_tile(many + j * stride + part)))


@inlined
def _mix(out: Pointer, weights: Pointer, many: Pointer, count: int, stride: int, head: int) -> None:
    """out = Σ weights[j]·many[j]."""
    for part in range(0, head, TILE):
        total = as_tile(0.0)
        for j in range(count):
            total += load(weights + j * LANES) * load_tile(many + j * stride + part)
        store(out + part, total)


@inlined
def _share_out(many: Pointer, weights: Pointer, one: Pointer, count: int, stride: int, head: int) -> None:
    """many[j] += weights[j]·one."""
    for part in range(0, head, TILE):
        features = load_tile(one + part)
        for j in range(count):
            add_to(many + j * stride + part, load(weights + j * LANES) * features)


@subroutine
def _attention_weights(out: Pointer, q: Pointer, k: Pointer, count: int, stride: int, head: int) -> None:
    _dots(out, q, k, count, stride, head)
    top, total, scale = load(out), full(0.0), LOG2_E / (head / LANES) ** 0.5
    for j in range(1, count):
        top = at_least(top, load(out + j * LANES))
    for j in range(count):
        weight = exp2((load(out + j * LANES) - top) * scale)
        store(out + j * LANES, weight)
        total += weight
    inverse = 1.0 / total
    for j in range(count):
        store(out + j * LANES, load(out + j * LANES) * inverse)


@inlined
def _locate(
    task: int, i: int, n_queries: int, n_keys: int, heads: int, head: int, before: int, after: int
) -> tuple[int, int, int]:
    """For one head of one group: where query i lies, where its first key lies, and how many keys it has."""
    group, first = task // heads, max(i - before, 0)
    at = ((group * n_queries + i) * heads + task % heads) * head
    keys = ((group * n_keys + first) * heads + task % heads) * head
    return at, keys, min(i + after + 1, n_keys) - first


def _forward(
    start: int, stop: int, weights: Pointer, totals: Pointer, y: Pointer, q: Pointer, k: Pointer, v: Pointer,
    n_queries: int, n_keys: int, heads: int, head: int, before: int, after: int,
) -> None:  # fmt: skip
    stride = heads * head
    for task in range(start, stop):
        for i in range(n_queries):
            at, keys, count = _locate(task, i, n_queries, n_keys, heads, head, before, after)
            _attention_weights(weights, q + at, k + keys, count, stride, head)
            _mix(y + at, weights, v + keys, count, stride, head)


def _backward(
    start: int, stop: int, weights: Pointer, totals: Pointer,
    d_q: Pointer, d_k: Pointer, d_v: Pointer, d_y: Pointer, q: Pointer, k: Pointer, v: Pointer,
    n_queries: int, n_keys: int, heads: int, head: int, before: int, after: int,
) -> None:  # fmt: skip
    stride, d_scores, scale = heads * head, weights + n_keys * LANES, 1 / (head / LANES) ** 0.5
    for task in range(start, stop):
        for i in range(n_queries):
            at, keys, count = _locate(task, i, n_queries, n_keys, heads, head, before, after)
            _attention_weights(weights, q + at, k + keys, count, stride, head)
            _share_out(d_v + keys, weights, d_y + at, count, stride, head)
            _dots(d_scores, d_y + at, v + keys, count, stride, head)
            mean = full(0.0)
            for j in range(0, count * LANES, LANES):
                mean += load(weights + j) * load(d_scores + j)
            for j in range(0, count * LANES, LANES):
                store(d_scores + j, (load(d_scores + j) - mean) * load(weights + j) * scale)
            _mix(d_q + at, d_scores, k + keys, count, stride, head)
            _share_out(d_k + keys, d_scores, q + at, count, stride, head)


def _into_lanes(x: Tensor) -> Tensor:
    """(batch, length, width) -> (groups, length, width, LANES)."""
    groups = padded(x.float().flatten(1), 1, LANES).view(-1, LANES, *x.shape[1:])
    return groups.permute(0, 2, 3, 1).contiguous()


def _out_of_lanes(x: Tensor, batch: int) -> Tensor:
    return x.permute(0, 3, 1, 2).contiguous().flatten(0, 1)[:batch]


def suits(q: Tensor, heads: int) -> bool:
    """Heads are whole tiles, and narrow, and there are sequences enough for half the lanes."""
    return q.shape[2] // heads in (ROWS, 2 * ROWS) and 2 * len(q) >= LANES


class NarrowAttention(torch.autograd.Function):
    """Query i attends to keys i - before to i + after. q, k, v: (batch, length, width)."""

    @staticmethod
    def forward(ctx: Any, q: Tensor, k: Tensor, v: Tensor, heads: int, before: int, after: int) -> Tensor:
        operands = [_into_lanes(x) for x in (q, k, v)]
        y, n_keys = torch.empty_like(operands[0]), k.shape[1]
        ctx.save_for_backward(*operands)
        ctx.sizes = q.shape[1], n_keys, heads, q.shape[2] // heads * LANES, before, after
        ctx.tasks, ctx.work = len(y) * heads, 4 * y.numel() * min(before + after + 1, n_keys)
        launch(_forward, ctx.tasks, ctx.work, y, *operands, *ctx.sizes, scratch=n_keys * LANES)
        return _out_of_lanes(y, len(q)).to(q.dtype)

    @staticmethod
    def backward(ctx: Any, d_y: Tensor) -> tuple[Tensor | None, ...]:
        refuse_second_derivatives()
        q, k, v = ctx.saved_tensors
        gradients = torch.empty_like(q), torch.zeros_like(k), torch.zeros_like(v)
        arguments = (*gradients, _into_lanes(d_y), q, k, v, *ctx.sizes)
        launch(_backward, ctx.tasks, 2 * ctx.work, *arguments, scratch=2 * k.shape[1] * LANES)
        return *(_out_of_lanes(gradient, len(d_y)) for gradient in gradients), None, None, None
