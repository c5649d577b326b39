"""The processes that share a run: starting them through Accelerate, and dividing work among them."""

import atexit
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import torch
from torch import Tensor

from vi2d.errors import UserError
from vi2d.training.devices import assigned_type, device_type
from vi2d.training.launcher import changed_environment, mismatch, world_size

# Predicting needs no Accelerate, which is slow to import.
if TYPE_CHECKING:
    from accelerate import Accelerator

Value = TypeVar("Value")

# gloo has no error class of its own for this.
_LOST_PEER = re.compile(r"gloo.*(by peer|Broken pipe)", re.DOTALL)
# The stepper needs whole gradients. A caller's Accelerator that shards its model sets these for the process.
_OTHER_STRATEGIES = tuple(
    f"ACCELERATE_USE_{name}" for name in ("DEEPSPEED", "FSDP", "MEGATRON_LM", "PARALLELISM_CONFIG")
)


class Processes:
    """Without an accelerator this is one process on the CPU, which is all that predicting needs."""

    def __init__(self, accelerator: "Accelerator | None" = None) -> None:
        self.accelerator = accelerator
        self.count: int = accelerator.num_processes if accelerator else 1
        self.rank: int = accelerator.process_index if accelerator else 0
        self.device: torch.device = accelerator.device if accelerator else torch.device("cpu")
        self.mixed_precision: str | None = None
        if accelerator and accelerator.mixed_precision in ("bf16", "fp16"):
            self.mixed_precision = accelerator.mixed_precision

    def on_main(self, work: Callable[[], Value]) -> Value:
        """Run `work` on the first process. Every process gets its value, or its error."""
        if self.count == 1:
            return work()
        from accelerate.utils import broadcast_object_list

        outcome: list = [None, None]
        if self.rank == 0:
            try:
                outcome[0] = work()
            except Exception as error:
                outcome[1] = error
        value, failure = broadcast_object_list(outcome)
        if failure is not None:
            raise failure
        return value

    def gather(self, value: Value) -> list[Value]:
        """Every process's value, in the order of their ranks."""
        if self.count == 1:
            return [value]
        from accelerate.utils import gather_object

        return gather_object([value])

    def copy_from_main(self, tensors: list[Tensor]) -> None:
        if self.count > 1 and tensors:
            sources = self.on_main(lambda: [tensor.cpu() for tensor in tensors])
            for tensor, source in zip(tensors, sources, strict=True):
                if self.rank > 0:
                    tensor.copy_(source)

    def total(self, *values: float) -> list[float]:
        """Each value summed over the processes."""
        if self.accelerator is None or self.count == 1:
            return list(values)
        return self.accelerator.reduce(torch.tensor(values, device=self.device), "sum").tolist()

    @torch.no_grad()
    def map(self, work: Callable[[np.ndarray], Tensor], samples: np.ndarray, batch_size: int) -> Tensor:
        """`work` turns a batch of samples into one row each. Every process gets all the rows, in order."""
        share = np.array_split(samples, self.count)[self.rank]
        rows = [work(share[start : start + batch_size]).cpu() for start in range(0, len(share), batch_size)]
        return torch.cat([part for own in self.gather(rows) for part in own])


@contextmanager
def launched(precision: str | None = None, device: str | None = None) -> Iterator[Processes]:
    """Join the processes that `accelerate launch` started, or run alone.

    A caller's own Accelerator, built before or after, neither affects this one nor is affected. Only the
    connection between the processes stays until they end, since a second one would find the first one's
    addresses.
    """
    from vi2d.training.internals import own_state

    expected, kind, had_group = world_size(), device_type(device), _has_group()
    try:
        # Under any outer autocast, a cache would keep the weights of the first step for good.
        with own_state(), torch.autocast(kind, enabled=False, cache_enabled=False):
            yield Processes(_accelerator(precision, kind, expected))
    except RuntimeError as error:
        if not _LOST_PEER.search(str(error)):
            raise
        raise UserError(
            "Another process of this launch has ended or cannot be reached; its own output says why. "
            "Repeat the command to go on from what is saved."
        ) from error
    finally:
        # NCCL is left to the launcher: closing it after an error on one process waits for the others.
        if _has_group() and not had_group and torch.distributed.get_backend() == "gloo":
            atexit.register(_close_group)


def _accelerator(precision: str | None, kind: str, n_processes: int) -> "Accelerator":
    from accelerate import Accelerator, DistributedDataParallelKwargs
    from accelerate.utils import GradientAccumulationPlugin

    if kind == "mps" and n_processes > 1:
        raise UserError("Several processes cannot share device=mps. Start one, or use device=cpu.")
    changes: dict[str, str | None] = dict.fromkeys(_OTHER_STRATEGIES)
    if kind != assigned_type():
        # Among CUDA devices, Accelerate finds each process its own.
        changes["ACCELERATE_TORCH_DEVICE"] = None if kind == "cuda" else kind
    if kind != "cpu":
        changes["ACCELERATE_USE_CPU"] = None
    elif "WORLD_SIZE" in os.environ and n_processes == 1:
        changes["LOCAL_RANK"] = None  # or it would form a group of one on the GPU
    with changed_environment(changes):
        accelerator = Accelerator(
            # Unless told that it is on CPUs, each process would take itself to be the only one.
            cpu=kind == "cpu" and n_processes > 1,
            mixed_precision="no" if precision == "fp32" else precision,
            # The stepper accumulates by itself. Only a plugin overrules the launcher's number.
            gradient_accumulation_plugin=GradientAccumulationPlugin(num_steps=1),
            # Switches leave parameters unused.
            kwargs_handlers=[DistributedDataParallelKwargs(find_unused_parameters=True)],
        )
    if accelerator.num_processes != n_processes and "WORLD_SIZE" in os.environ:
        raise mismatch(n_processes, f"Accelerate sees {accelerator.num_processes} process(es)")
    if accelerator.mixed_precision == "fp16" and kind == "cpu":
        raise UserError("fp16 needs a GPU. On a CPU use train.precision=bf16 or fp32.")
    return accelerator


def _has_group() -> bool:
    return torch.distributed.is_available() and torch.distributed.is_initialized()


def _close_group() -> None:
    if _has_group():
        torch.distributed.destroy_process_group()
