"""A pretrained forecaster's two files."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from vi2d.tasks.forecast.pretrained.network import Pretrained
from vi2d.tasks.forecast.pretrained.sizes import Sizes
from vi2d.training.storage import damaged, read_json, read_tensors, write_json, write_tensors
from vi2d.weights import FORECASTER_INDEX, FORECASTER_WEIGHTS, folder_of

FORMAT = 1


def save_pretrained(folder: Path, network: Pretrained, training: dict[str, Any]) -> None:
    """training: a record of how the weights came about. The index marks a finished folder, so it is last."""
    write_tensors(folder / FORECASTER_WEIGHTS, network.state_dict())
    content = {"format": FORMAT, "sizes": asdict(network.sizes), "training": training}
    write_json(folder / FORECASTER_INDEX, content)


def read_sizes(name: str) -> Sizes:
    path = folder_of(name) / FORECASTER_INDEX
    try:
        return Sizes(**read_json(path, FORMAT)["sizes"])
    except (KeyError, TypeError) as error:
        raise damaged(path, error) from error


def fill_pretrained(network: Pretrained, name: str) -> None:
    path = folder_of(name) / FORECASTER_WEIGHTS
    try:
        network.load_state_dict(read_tensors(path))
    except RuntimeError as error:
        raise damaged(path, error) from error
