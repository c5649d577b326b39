"""Starting a task's network from a backbone that was trained before."""

import numpy as np

from vi2d.data import Cases
from vi2d.errors import UserError
from vi2d.tasks.network import Network
from vi2d.training.checkpoint import Weights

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
        f"The pretrained backbone reads only {network.length} points of cases that have {steps} steps, so it "
        f"can miss what is brief. {remedy}, or leave pretrained out."
    ]
