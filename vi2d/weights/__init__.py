"""The trained weights that ship with vi2d, a folder each. Released ones never change."""

import os
from pathlib import Path

SHIPPED = ("vi2d-base",)
FORECASTER_INDEX, FORECASTER_WEIGHTS = "forecaster.json", "forecaster.safetensors"


def folder_of(name: str | os.PathLike[str]) -> Path:
    """Where the weights of this name or path lie. A folder of the same name is written ./vi2d-base."""
    return Path(__file__).with_name(str(name)) if name in SHIPPED else Path(name).expanduser()


def holds_forecaster(name: str | None) -> bool:
    """Whether pretraining made these weights, so that they forecast as they are."""
    return name is not None and (folder_of(name) / FORECASTER_INDEX).is_file()
