"""A pretrained forecaster's two files."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from torch import nn

from vi2d.errors import UserError
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.training.storage import damaged, read_json, read_tensors, write_json, write_tensors
from vi2d.weights import (
    DEFAULT,
    FORECASTER_INDEX,
    FORECASTER_WEIGHTS,
    folder_of,
    holds_forecaster,
    is_earlier,
)

FORMAT = 2


def starting_forecaster(name: str | None) -> str | None:
    """The weights that the causal backbone and the forecast head start from, if any."""
    return None if not holds_forecaster(name) else DEFAULT if is_earlier(name) else name


def save_pretrained(folder: Path, network: nn.Module, sizes: Sizes, training: dict[str, Any]) -> None:
    """Write a pretrained forecaster's weights and index.

    training: a record of how the weights came about. The index marks a finished folder, so it is last.
    """
    checksum = write_tensors(folder / FORECASTER_WEIGHTS, network.state_dict())
    content = {"format": FORMAT, "sizes": asdict(sizes), "training": training, "weights_sha256": checksum}
    write_json(folder / FORECASTER_INDEX, content, with_checksum=True)


def read_sizes(name: str) -> Sizes:
    path = folder_of(name) / FORECASTER_INDEX
    try:
        return Sizes(**read_json(path, FORMAT)["sizes"])
    except (KeyError, TypeError) as error:
        raise damaged(path, error) from error


def fill_pretrained(backbone: nn.Module, head: nn.Module, name: str) -> None:
    checksum = read_json(folder_of(name) / FORECASTER_INDEX, FORMAT).get("weights_sha256")
    try:
        both = nn.ModuleDict({"backbone": backbone, "head": head})
        both.load_state_dict(read_tensors(folder_of(name) / FORECASTER_WEIGHTS, checksum))
    except RuntimeError as error:
        raise UserError(
            f"The weights of {name} do not fit this backbone and head. Leave their sizes as they were, or "
            f"set pretrained=none. {error}"
        ) from error
