"""Everything that training has to remember, and the file that holds it between runs."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import torch
from torch import Tensor

from vi2d.errors import UserError
from vi2d.training.storage import read_tensors, require_format, write_tensors

FORMAT = 1

Weights = dict[str, Tensor]


@dataclass
class TrainingHistory:
    """How far training has come, with its learning curve.

    curve: one (step, mean training loss, validation loss) per validation; None where there is none.
    """

    step: int = 0
    seconds: float = 0.0
    curve: list[tuple[int, float | None, float | None]] = field(default_factory=list)
    best_step: int = 0
    best_loss: float | None = None
    stale_validations: int = 0
    recent_losses: list[float] = field(default_factory=list)


@dataclass
class Checkpoint:
    """All that is needed to resume training.

    groups: named sets of tensors, such as the model's weights and the optimiser's moments.
    """

    history: TrainingHistory
    groups: dict[str, Weights]

    def save(self, path: Path) -> None:
        tensors = {
            f"{group}/{name}": t for group, members in self.groups.items() for name, t in members.items()
        }
        tensors["header"] = _bytes_tensor(json.dumps({"format": FORMAT, **asdict(self.history)}).encode())
        write_tensors(path, {**tensors, "sha256": _digest(tensors)})

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            tensors = read_tensors(path, None)  # it carries its own checksum
            header = json.loads(tensors["header"].numpy().tobytes())
            # A newer format may be sealed in another way, and must not be taken for damage.
            is_newer = header["format"] > FORMAT
            intact = is_newer or torch.equal(tensors.pop("sha256"), _digest(tensors))
        except (ValueError, KeyError, TypeError):
            intact = False
        if not intact:
            raise unusable(path, "is damaged")
        require_format(path, header, FORMAT)
        del tensors["header"], header["format"]
        groups: dict[str, Weights] = {}
        for key, tensor in tensors.items():
            group, name = key.split("/", 1)
            groups.setdefault(group, {})[name] = tensor
        return cls(TrainingHistory(**header), groups)


def unusable(path: Path, fault: str) -> UserError:
    return UserError(
        f"The checkpoint {path} {fault}. Delete that file and repeat the command: "
        "finished entities are kept, and this one starts over."
    )


def checksum(weights: Weights) -> str:
    return _digest(weights).numpy().tobytes().hex()


def _bytes_tensor(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8)


def _digest(tensors: Weights) -> Tensor:
    """safetensors checks only its header, so a flipped bit in the weights would pass unseen."""
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(name.encode())
        digest.update(tensors[name].detach().cpu().flatten().contiguous().view(torch.uint8).numpy().data)
    return _bytes_tensor(digest.digest())
