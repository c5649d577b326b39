"""AdamW through PyTorch's function, without its class; and Muon for the matrices that ask for it.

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
            for matrix in filter(_is_orthogonalised, used):
                momentum = (self._moments.get(id(matrix)) or self._start(matrix))["exp_avg"]
                _muon(matrix, momentum, learning_rate, group["weight_decay"])
            used = [parameter for parameter in used if not _is_orthogonalised(parameter)]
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


def orthogonalise_updates(matrix: Tensor) -> None:
    """Have Muon (Jordan et al. 2024) update this weight, in place of AdamW."""
    matrix._orthogonalised = True  # type: ignore[attr-defined]


def _is_orthogonalised(parameter: Tensor) -> bool:
    return getattr(parameter, "_orthogonalised", False)


def _muon(matrix: Any, momentum: Tensor, learning_rate: float, weight_decay: float) -> None:
    """As `torch.optim.Muon` with "match_rms_adamw", but in float32: bfloat16 is slow on most processors."""
    update = matrix.grad.lerp(momentum.lerp_(matrix.grad, 0.05), 0.95)
    is_tall = matrix.shape[0] > matrix.shape[1]
    x = (update.T if is_tall else update) / update.norm().clamp_min(1e-12)
    for _ in range(5):  # Newton-Schulz steps, which bring every singular value near 1
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    matrix.mul_(1 - learning_rate * weight_decay)
    matrix.sub_(x.T if is_tall else x, alpha=0.2 * learning_rate * max(matrix.shape) ** 0.5)


def _decays(parameter: Tensor) -> bool:
    return parameter.ndim > 1 and not getattr(parameter, "_no_weight_decay", False)
