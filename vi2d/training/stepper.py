"""One optimiser step: data-parallel gradients, accumulation, clipping and the average of the weights."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.training.checkpoint import Weights
from vi2d.training.config import TrainConfig
from vi2d.training.optimiser import AdamW
from vi2d.training.processes import Processes


class _LossModule(nn.Module):
    """Puts the whole loss under `forward`, which is what autocast and gradient syncing wrap."""

    def __init__(self, model: nn.Module, loss: Callable[[np.ndarray], Tensor]) -> None:
        super().__init__()
        self.model, self.loss = model, loss
        # Gradient syncing has to look for unused parameters, and warns on every process if it finds none.
        self.unused = nn.Parameter(torch.zeros(1))

    def forward(self, samples: np.ndarray) -> Tensor:
        return self.loss(samples)


class Stepper:
    def __init__(
        self,
        model: nn.Module,
        loss: Callable[[np.ndarray], Tensor],
        config: TrainConfig,
        processes: Processes,
    ) -> None:
        assert processes.accelerator is not None, "training runs inside `launched`"
        self.model, self.config, self.processes = model, config, processes
        self.accelerator = processes.accelerator
        model.to(processes.device)
        self.parameters: list[Tensor] = [p for p in model.parameters() if p.requires_grad]
        self.optimiser = AdamW(self.parameters, config.weight_decay, processes.device)
        self.module: nn.Module = _LossModule(model, loss)
        # With nothing to wrap it in, preparing is only a slow import of PyTorch's distributed tensors.
        is_compiled = self.accelerator.state.dynamo_plugin.backend != "NO"
        if processes.count > 1 or self.accelerator.mixed_precision != "no" or is_compiled:
            self.module = self.accelerator.prepare(self.module)
        self.average = [parameter.detach().clone() for parameter in self.parameters] if config.ema else []

    def step(self, step: int, samples: np.ndarray, learning_rate: float) -> float:
        """This process's share of the mean loss. If the gradient is not finite: NaN, and no update."""
        self._clear_gradients()
        share = np.array_split(samples, self.processes.count)[self.processes.rank]
        total = 0.0
        for index, part in enumerate(np.array_split(share, self.config.accumulation), 1):
            with (
                nullcontext() if index == self.config.accumulation else self.accelerator.no_sync(self.module)
            ):
                # A process with no sample left still has to take part in the exchange of gradients.
                loss = self.module(part if len(part) else samples[:1]) * (len(part) / len(samples))
                self.accelerator.backward(loss * self.processes.count)
            total += loss.item()
        scaler = self.accelerator.scaler
        if scaler is not None:
            scaler.unscale_(self.optimiser)
        # Clipping by hand: clip_grad_norm_ costs 2 to 4% of a small step.
        gradients = [parameter.grad for parameter in self.parameters if parameter.grad is not None]
        norm = torch.stack(torch._foreach_norm(gradients)).norm().item() if gradients else 0.0
        # With fp16 an overflow is routine: the scaler skips the step and lowers its scale.
        if scaler is None and not math.isfinite(norm):
            return math.nan
        if norm > self.config.clip:
            torch._foreach_mul_(gradients, self.config.clip / norm)
        if scaler is None:
            self.optimiser.step(learning_rate)
        else:
            scaler.step(self.optimiser, learning_rate)
            scaler.update()
        if self.average:
            with torch.no_grad():
                # The early average forgets quickly, or it would hold on to the random start.
                weight = 1 - min(self.config.ema, (1 + step) / (10 + step))
                torch._foreach_lerp_(self.average, self.parameters, weight)
        return total

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """The model as it would be delivered: in eval mode, with the averaged weights."""
        # Batch normalisation has seen other samples on each process. The first one's figures are saved.
        self.processes.copy_from_main(list(self.model.buffers()))
        self._swap_average()
        self.model.eval()
        try:
            yield
        finally:
            self._swap_average()
            self.model.train()

    def state(self) -> dict[str, Weights]:
        scaler = self.accelerator.scaler.state_dict() if self.accelerator.scaler else {}
        return {
            "model": self.model.state_dict(),
            "average": {str(index): tensor for index, tensor in enumerate(self.average)},
            "optimiser": self.optimiser.state(),
            "scaler": {name: torch.tensor(value) for name, value in scaler.items()},
        }

    def restore(self, state: dict[str, Weights]) -> None:
        self.model.load_state_dict(state["model"])
        for index, tensor in state.get("average", {}).items():
            self.average[int(index)].copy_(tensor)
        self.optimiser.restore(state.get("optimiser", {}))
        if self.accelerator.scaler and "scaler" in state:
            self.accelerator.scaler.load_state_dict({name: t.item() for name, t in state["scaler"].items()})

    def release(self) -> None:
        """The accelerator keeps what it prepared, which would pile up from entity to entity."""
        from vi2d.training.internals import forget_prepared  # imports Accelerate

        self._clear_gradients()
        forget_prepared(self.accelerator)

    def _clear_gradients(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None

    def _swap_average(self) -> None:
        for index, averaged in enumerate(self.average):
            current = self.parameters[index].detach().clone()
            self.parameters[index].detach().copy_(averaged)
            averaged.copy_(current)
