"""A pretrained forecaster's two files."""

from vi2d.runs.old_formats.forecaster_2.pretrained.network import Pretrained
from vi2d.runs.old_formats.forecaster_2.pretrained.sizes import Sizes
from vi2d.training.storage import damaged, read_json, read_tensors
from vi2d.weights import FORECASTER_INDEX, FORECASTER_WEIGHTS, folder_of

FORMAT = 1


def read_sizes(name: str) -> Sizes:
    path = folder_of(name) / FORECASTER_INDEX
    try:
        return Sizes(**read_json(path, FORMAT)["sizes"])
    except (KeyError, TypeError) as error:
        raise damaged(path, error) from error


def fill_pretrained(network: Pretrained, name: str) -> None:
    path, about = folder_of(name) / FORECASTER_WEIGHTS, read_json(folder_of(name) / FORECASTER_INDEX, FORMAT)
    try:
        network.load_state_dict(read_tensors(path, about.get("weights_sha256")))
    except RuntimeError as error:
        raise damaged(path, error) from error
