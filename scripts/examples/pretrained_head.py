"""One head of our own on the pretrained backbone, and on the same backbone from scratch.

    python scripts/examples/pretrained_head.py

The head predicts the highest of a curve's next eight values, and has only 64 windows to learn from. The
curves are those of four UCR and UEA sets that come with sktime.
"""

import numpy as np
import torch
from sktime import datasets
from torch import Tensor, nn

import vi2d

SETS = ("gunpoint", "arrow_head", "osuleaf", "basic_motions")
LENGTH, AHEAD, WINDOWS = 64, 8, 64
SEEDS, STEPS, RATES = 3, 100, (3e-4, 3e-3)


class PeakHead(nn.Module):
    def __init__(self, shape: vi2d.EncodingShape) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.LayerNorm(shape.width), nn.Linear(shape.width, 1), nn.Flatten())

    def forward(self, encoding: vi2d.Encoding) -> Tensor:
        """The last token has read the whole window: -> (batch, channels)."""
        return self.layers(encoding.tokens[:, :, -1])


def windows(name: str, split: str, count: int) -> tuple[Tensor, Tensor]:
    """(count, LENGTH, 1), each standardised as in pretraining, and their peaks as (count, 1)."""
    curves = torch.from_numpy(getattr(datasets, f"load_{name}")(split=split, return_type="numpy3D")[0])
    every = curves.float().unfold(2, LENGTH + AHEAD, 1).flatten(0, 2)
    past, future = every[torch.randperm(len(every))[:count], :, None].split([LENGTH, AHEAD], 1)
    mean, deviation = past.mean(1, keepdim=True), past.std(1, keepdim=True)
    return (past - mean) / deviation, ((future - mean) / deviation).amax(1)


def error(name: str, pretrained: bool, rate: float, seed: int) -> float:
    """rate: the backbone's learning rate."""
    torch.manual_seed(seed)
    (series, peaks), (test_series, test_peaks) = windows(name, "train", WINDOWS), windows(name, "test", 1000)
    if pretrained:
        backbone = vi2d.load_backbone("vi2d-base", length=LENGTH)
    else:
        backbone = vi2d.create_backbone(
            "vi2d", 1, LENGTH, width=32, depth=2, patch=4, branches=("long", "short")
        )
    head = PeakHead(backbone.output_shape)
    groups = [{"params": backbone.parameters(), "lr": rate}, {"params": head.parameters(), "lr": 1e-2}]
    optimiser = torch.optim.AdamW(groups)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    for batch in torch.randint(WINDOWS, (STEPS, 16)):
        optimiser.zero_grad()
        nn.functional.l1_loss(head(backbone(series[batch])), peaks[batch]).backward()
        optimiser.step()
        schedule.step()
    with torch.no_grad():
        return nn.functional.l1_loss(head(backbone(test_series)), test_peaks).item()


if __name__ == "__main__":
    print(f"Mean absolute test error, at the backbone's learning rates {RATES}")
    for name in SETS:
        for start, pretrained in (("pretrained", True), ("from scratch", False)):
            errors = [
                np.mean([error(name, pretrained, rate, seed) for seed in range(SEEDS)]) for rate in RATES
            ]
            print(f"{name:15}{start:14}", *(f"{one:.3f}" for one in errors), flush=True)
