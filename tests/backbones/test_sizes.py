"""A backbone still learns when one of its sizes is far above the default."""

import pytest
import torch
from torch import nn

from tests.backbones.probes import SIGHTED, build, noise
from vi2d.backbones import backbone_class
from vi2d.runs.keys import options_of

LARGE = {
    "width": 128, "depth": 6, "mamba_depth": 6, "heads": 16, "hidden": 256, "state": 64, "modes": 32,
    "window": 31, "taps": 16, "expand": 16, "n_patches": 96, "overlap": 8,
}  # fmt: skip
# So that a part which works cannot stand in for the one that grows.
ALONE = {
    ("sst", "mamba_depth"): {"experts": "mamba"},
    ("sst", "state"): {"experts": "mamba"},
    **{("sst", size): {"experts": "attention"} for size in ("depth", "heads", "window")},
    ("decompssm", "heads"): {"mixer": "attention"},
    ("decompssm", "width"): {"width": 256},
    ("mambaformer", "hidden"): {"layout": "transformer"},
}
SIZES = [
    (name, size)
    for name in SIGHTED
    for size, (hint, _) in options_of(backbone_class(name), skip=2).items()
    if hint is int or size == "hidden"
]


def waves(count, seed):
    """Slow and fast ones of any phase, which no linear map tells apart."""
    labels = torch.arange(count) % 2
    angles = torch.arange(16.0) * (0.6 + 1.2 * labels[:, None]) + 9 * noise(count, 1, seed=seed)
    return angles.sin()[..., None], labels


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {size: LARGE[size]} | ALONE.get((name, size), {})) for name, size in SIZES],
    ids=str,
)
def test_a_large_size_still_learns(name, options):
    backbone = build(name, 1, 16, **options).train()
    head = nn.Sequential(nn.Flatten(), nn.LazyLinear(16), nn.GELU(), nn.Linear(16, 2))
    optimiser = torch.optim.Adam([*backbone.parameters(), *head.parameters()], lr=3e-3, fused=True)

    def loss(series, labels):
        return nn.functional.cross_entropy(head(backbone(series).tokens), labels)

    for step in range(100):
        optimiser.zero_grad()
        (trained := loss(*waves(16, step))).backward()
        optimiser.step()
        if trained < 0.1:
            break
    assert loss(*waves(64, 100)) < 0.25  # guessing gives 0.69
