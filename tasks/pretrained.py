"""Starting a task's network from weights that were trained before."""

from pathlib import Path

import numpy as np
from torch import nn

from vi2d.data import Cases
from vi2d.errors import UserError
from vi2d.layers.residual import MaybeResidual
from vi2d.tasks.network import Network
from vi2d.training.checkpoint import Checkpoint, Weights
from vi2d.training.processes import Processes

# Cases this much longer than the backbone's input lose steps that could matter.
_NOTABLY_LONGER = 1.1


def adopt(network: Network, weights: Weights) -> None:
    try:
        network.backbone.load_state_dict(weights)
    except RuntimeError as error:
        raise UserError(
            "The pretrained backbone does not fit this run. Leave its options as they were; some backbones "
            f"also need the same length and number of channels. {error}"
        ) from error


def follow_checkpoint(model: nn.Module, path: Path | None, processes: Processes) -> None:
    """A deep stack that an earlier release began has to go on in the form that it had then."""
    stacks = {name: module for name, module in model.named_modules() if isinstance(module, MaybeResidual)}
    if stacks and path is not None:
        names = processes.on_main(lambda: set(Checkpoint.load(path).groups["model"] if path.exists() else ()))
        for name, stack in stacks.items():
            stack.follow(names, f"{name}.")


def length_notes(network: Network, training: object, length_key: str) -> list[str]:
    """A window only ends sooner, but a case is read at fewer points, which can miss what tells it apart."""
    if not isinstance(training, Cases):
        return []
    steps = int(np.quantile([len(case) for case in training.values], 0.9, method="higher"))
    if steps <= _NOTABLY_LONGER * network.length:
        return []
    remedy = "Pretrain on longer cases"
    if network.backbone.patch_options:
        remedy = f"Set task.{length_key}={steps} to read them all"
    return [
        f"The pretrained backbone reads only {network.length} points of cases that have {steps} steps, so "
        f"it can miss short patterns. {remedy}, or leave pretrained out."
    ]
