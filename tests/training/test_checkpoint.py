import json

import pytest
import torch

from vi2d.errors import UserError
from vi2d.training.checkpoint import Checkpoint, TrainingHistory
from vi2d.training.storage import write_tensors


@pytest.fixture
def path(tmp_path):
    groups = {"model": {"a/b": torch.arange(6.0).view(2, 3).T, "flag": torch.tensor(True)}}
    Checkpoint(TrainingHistory(step=7, best_loss=0.1), groups).save(tmp_path / "checkpoint")
    return tmp_path / "checkpoint"


def test_a_checkpoint_comes_back_as_it_was_saved(path):
    checkpoint = Checkpoint.load(path)
    assert checkpoint.history == TrainingHistory(step=7, best_loss=0.1)
    assert checkpoint.groups["model"]["a/b"].tolist() == [[0, 3], [1, 4], [2, 5]]


def test_no_cut_and_no_changed_byte_of_the_contents_goes_unseen(path):
    whole = path.read_bytes()
    start = 8 + int.from_bytes(whole[:8], "little")
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(start, len(whole))]
    for content in [*(whole[:end] for end in range(0, len(whole), 17)), *flipped]:
        path.write_bytes(content)
        with pytest.raises(UserError, match=r"is damaged\. Delete that file"):
            Checkpoint.load(path)


def test_a_pickle_is_not_opened(path):
    torch.save({"header": torch.zeros(1)}, path)
    with pytest.raises(UserError, match="is damaged"):
        Checkpoint.load(path)


def test_a_newer_format_is_refused_by_name_however_it_is_sealed(path):
    write_tensors(path, {"header": torch.tensor(list(json.dumps({"format": 2}).encode()), dtype=torch.uint8)})
    with pytest.raises(UserError, match=r"has format 2, .* up to 1\. Upgrade vi2d"):
        Checkpoint.load(path)
