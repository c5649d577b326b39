"""Dropout that is quick on a CPU."""

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.errors import UserError

_LEVELS = 2**16


def require_dropout(p: float) -> None:
    if not 0 <= p < 1:
        raise UserError(f"dropout must be at least 0 and below 1, but is {p}.")


class Dropout(nn.Dropout):
    """`torch.nn.Dropout`, whose CPU masks cost more to draw than a narrow layer costs to run.

    Here a mask takes 16 random bits per element from a generator that PyTorch's own seeds, so
    `torch.manual_seed` still decides it.
    """

    def __init__(self, p: float) -> None:
        require_dropout(p)
        super().__init__(p)

    def forward(self, x: Tensor) -> Tensor:
        if not (self.training and self.p):
            return x
        if x.device.type != "cpu":
            return super().forward(x)
        generator = np.random.SFC64(int(torch.randint(2**62, ())))
        draws = generator.random_raw(-(-x.numel() // 4)).view(np.uint16)[: x.numel()]
        dropped = int(self.p * _LEVELS)
        kept = torch.from_numpy((draws >= dropped).view(np.uint8)).view(x.shape)
        return x * kept.to(x.dtype).mul_(_LEVELS / (_LEVELS - dropped))
