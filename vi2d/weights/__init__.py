"""The trained weights that ship with vi2d, a folder each. Released ones never change."""

import json
import os
from pathlib import Path

DEFAULT = "vi2d-base-2"
SHIPPED = ("vi2d-base", DEFAULT)
FORECASTER_INDEX, FORECASTER_WEIGHTS = "forecaster.json", "forecaster.safetensors"


def folder_of(name: str | os.PathLike[str]) -> Path:
    """Where the weights of this name or path lie. A folder of the same name is written ./vi2d-base."""
    return Path(__file__).with_name(str(name)) if name in SHIPPED else Path(name).expanduser()


def holds_forecaster(name: str | None) -> bool:
    """Whether pretraining made these weights, so that they forecast as they are."""
    return name is not None and (folder_of(name) / FORECASTER_INDEX).is_file()


def is_earlier(name: str | None) -> bool:
    """Whether they are a forecaster's of format 1, as vi2d-base is, and so fit another network."""
    try:
        return (
            name is not None and json.loads((folder_of(name) / FORECASTER_INDEX).read_bytes())["format"] == 1
        )
    except (OSError, ValueError, KeyError, TypeError):  # whatever reads the weights says what is wrong
        return False
