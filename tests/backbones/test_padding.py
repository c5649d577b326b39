"""The parts that read only a series' end, on cases padded on the right."""

import torch

import vi2d
from tests.backbones.probes import build, noise
from vi2d.tasks.config import Part

ATTENTION = {"experts": "attention", "patcher": False}


def test_the_attention_expert_reads_the_end_of_each_case():
    model, series, lengths = build("sst", 2, 20, **ATTENTION), noise(3, 20, 2), (20, 14, 6)
    mask = torch.arange(20) < torch.tensor(lengths)[:, None]
    ends = torch.stack([series[0, 10:], series[1, 4:14], series[2, :10]])
    whole = build("sst", 2, 10, **ATTENTION, short_fraction=1.0)
    torch.testing.assert_close(model(series, mask).tokens, whole(ends, mask[:, :10]).tokens)


def test_the_local_patches_of_s2tx_do_too():
    encoding = build("s2tx", local_fraction=0.5)(noise(1, 48, 3), torch.arange(48)[None] < 30)
    assert encoding.mask.all()


def test_gaps_and_a_tasks_masked_steps_leave_the_tokens_in_their_place():
    series, padded = noise(1, 20, 2), torch.arange(20)[None] < 14
    network = vi2d.Network(Part("sst", ATTENTION), Part("linear", {}), 2, 20, (20, 2))
    gappy = padded & (torch.arange(20) != 3)
    for encoding in (network.backbone(series, padded), build("sst", 2, 20, **ATTENTION)(series, gappy)):
        assert encoding.mask[0, 0].tolist() == [True] * 4 + [False] * 6
