"""AdamW through PyTorch's function, without its class.

The class imports `torch._dynamo`, which takes about as long as importing PyTorch. Its checks and hooks also
cost more per step than the update of a small model does.
"""

from typing import Any

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from vi2d.training.checkpoint import Weights

_DEFAULTS: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "amsgrad": False, "maximize": False}


class AdamW:
    """Its updates and its state are those of `torch.optim.AdamW`. A gradient scaler can drive it."""

    def __init__(self, parameters: list[Tensor], weight_decay: float, device: torch.device) -> None:
        self.param_groups: list[dict[str, Any]] = [
            {"params": [p for p in parameters if _decays(p)], "weight_decay": weight_decay},
            {"params": [p for p in parameters if not _decays(p)], "weight_decay": 0.0},
        ]
        self._numbered = [parameter for group in self.param_groups for parameter in group["params"]]
        self._fused = device.type in ("cpu", "cuda")
        self._count_device = device if self._fused else torch.device("cpu")
        self._moments: dict[int, Weights] = {}  # by the parameter's `id`, from its first gradient on

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        for group in self.param_groups:
            used = [parameter for parameter in group["params"] if parameter.grad is not None]
            moments = [self._moments.get(id(parameter)) or self._start(parameter) for parameter in used]
            adamw(
                used,
                [parameter.grad for parameter in used],
                exp_avgs=[named["exp_avg"] for named in moments],
                exp_avg_sqs=[named["exp_avg_sq"] for named in moments],
                max_exp_avg_sqs=[],
                state_steps=[named["step"] for named in moments],
                fused=self._fused,
                lr=learning_rate,
                weight_decay=group["weight_decay"],
                **_DEFAULTS,
            )

    def state(self) -> Weights:
        return {
            f"{index}.{name}": tensor
            for index, parameter in enumerate(self._numbered)
            for name, tensor in self._moments.get(id(parameter), {}).items()
        }

    def restore(self, state: Weights) -> None:
        self._moments.clear()
        for key, tensor in state.items():
            index, name = key.split(".")
            parameter = self._numbered[int(index)]
            (self._moments.get(id(parameter)) or self._start(parameter))[name].copy_(tensor)

    def _start(self, parameter: Tensor) -> Weights:
        moments = self._moments[id(parameter)] = {
            "step": torch.zeros((), dtype=torch.float32, device=self._count_device),
            "exp_avg": torch.zeros_like(parameter),
            "exp_avg_sq": torch.zeros_like(parameter),
        }
        return moments


def _decays(parameter: Tensor) -> bool:
    return parameter.ndim > 1 and not getattr(parameter, "_no_weight_decay", False)
