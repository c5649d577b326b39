"""Runs a `Block` as one autograd operation. Samples never meet in it, so each thread takes its own."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vi2d.ops.backend import record, refuse_second_derivatives
from vi2d.ops.cpu.arrays import Array
from vi2d.ops.cpu.block import Block
from vi2d.ops.cpu.tape import Gradients, Tape, accumulate, read_only
from vi2d.ops.cpu.threads import available_threads, share_out

# Samples go through the whole block in groups of about this many numbers, so that they stay in the cache.
GROUP_SIZE = 256_000
# A thread needs this many numbers to repay the Python that it runs, which holds up the other threads.
LEAST_PER_THREAD = 40_000


def fused_block(block: Block, tokens: Tensor, weights: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    """tokens: (batch, channels, length, width) -> the same, and the gate's weights (batch, branches)."""
    record("cpu")
    seed = int(torch.randint(2**62, (), device="cpu")) if block.dropout else 0
    job = _Job(block, list(weights), seed, torch.is_grad_enabled())
    output, shares = _FusedBlock.apply(job, tokens.float(), *(weight.float() for weight in weights.values()))
    return output.to(tokens.dtype), shares


class _Job(NamedTuple):
    block: Block
    names: list[str]
    seed: int
    recording: bool


class _Group(NamedTuple):
    samples: slice
    tape: Tape
    tokens: Array
    output: Array
    shares: Array
    d_shares: Array


class _Pass:
    """One forward pass, with what its backward pass needs."""

    @np.errstate(all="ignore")  # NaN and infinity pass silently, as they do in PyTorch.
    def __init__(self, job: _Job, tokens: Tensor, *weights: Tensor) -> None:
        self.job, self.tokens, self.tape = job, tokens.contiguous().numpy(), Tape(job.recording)
        self.weights = {name: weight.numpy() for name, weight in zip(job.names, weights, strict=True)}
        self.ready = job.block.prepare(self.tape, self.weights, tokens.shape[1])
        batch = len(tokens)
        self.threads = threads = max(1, min(available_threads(), self.tokens.size // LEAST_PER_THREAD))
        count = min(batch, threads * max(1, round(self.tokens.size / (threads * GROUP_SIZE))))
        cuts = [slice(batch * i // count, batch * (i + 1) // count) for i in range(count)]
        shares = share_out(
            lambda start, stop: [self._run(cut) for cut in cuts[start:stop]], count, self.threads
        )
        self.groups = [group for share in shares for group in share]

    @np.errstate(all="ignore")
    def _run(self, samples: slice) -> _Group:
        tape, tokens = Tape(self.job.recording), self.tokens[samples]
        return _Group(
            samples,
            tape,
            tokens,
            *self.job.block.run(tape, self.ready, tokens, [self.job.seed, samples.start]),
        )

    @np.errstate(all="ignore")
    def backward(self, d_output: Array, d_shares: Array) -> list[Array]:
        d_tokens = np.empty_like(self.tokens)

        @np.errstate(all="ignore")
        def run_share(start: int, stop: int) -> Gradients:
            gradients: Gradients = {}
            for group in reversed(self.groups[start:stop]):
                group.d_shares[:] = d_shares[group.samples]
                gradients[id(group.output)] = read_only(d_output[group.samples])
                d_tokens[group.samples] = group.tape.backward(gradients).pop(id(group.tokens))
            return gradients

        gradients, *others = share_out(run_share, len(self.groups), self.threads)
        for other in others:
            for key, gradient in other.items():
                accumulate(gradients, key, gradient)
        self.tape.backward(gradients)
        return [
            d_tokens,
            *(gradients[id(w)] if id(w) in gradients else np.zeros_like(w) for w in self.weights.values()),
        ]


class _FusedBlock(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, job: _Job, *tensors: Tensor) -> tuple[Tensor, Tensor]:
        ctx.job, ctx.passed = job, _Pass(job, *tensors)
        ctx.save_for_backward(*tensors)
        output = torch.from_numpy(np.concatenate([group.output for group in ctx.passed.groups]))
        shares = torch.from_numpy(np.concatenate([group.shares for group in ctx.passed.groups]))
        return output, shares

    @staticmethod
    def backward(ctx: Any, d_output: Tensor, d_shares: Tensor) -> tuple[Tensor | None, ...]:
        refuse_second_derivatives()
        tensors = ctx.saved_tensors  # This raises if one was changed in place.
        # The first backward pass uses the tapes up. A second one, after `retain_graph`, records them again.
        passed, ctx.passed = ctx.passed or _Pass(ctx.job, *tensors), None
        return None, *map(torch.from_numpy, passed.backward(d_output.contiguous().numpy(), d_shares.numpy()))
