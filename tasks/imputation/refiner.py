"""From a first fill, the draft, to a correction of each of its cells."""

from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.tasks.imputation.gaps import gap_ends, gap_kinds, interpolated

_AROUND = (-6, -4, -3, -2, -1, 1, 2, 3, 4, 6)
_HIDDEN = 48
_MOVES = 5


class Draft(NamedTuple):
    """Each (rows, channels). before, after: the rows at the ends of a cell's gap. kinds: of that gap."""

    filled: Tensor
    lines: Tensor
    missing: Tensor
    before: Tensor
    after: Tensor
    kinds: Tensor

    @classmethod
    def of(cls, values: np.ndarray, filled: np.ndarray) -> Self:
        missing = np.isnan(values)
        series = filled.astype(np.float32), interpolated(values).astype(np.float32)
        parts = *series, missing, *gap_ends(missing), gap_kinds(missing).astype(np.int32)
        return cls(*(torch.from_numpy(part.copy()) for part in parts))


class Refiner(nn.Module):
    """Looks at the rows around a cell, in its channel and its partners.

    It then moves the cell towards or away from the straight line, the gap's ends and the local mean. So a
    correction is never much larger than the movement around it, whatever the series' level.
    """

    partners: Tensor

    def __init__(self, partners: list[list[int]]) -> None:
        super().__init__()
        self.register_buffer("partners", torch.tensor(partners), persistent=False)
        self.read = nn.Linear(2 * len(_AROUND) + _MOVES + 2 + 5 * len(partners[0]), _HIDDEN)
        self.by_channel = nn.Parameter(0.1 * torch.randn(len(partners), 2, _HIDDEN))
        self.gates = nn.Sequential(nn.GELU(), nn.Linear(_HIDDEN, _HIDDEN), nn.GELU())
        self.last = nn.Linear(_HIDDEN, _MOVES)
        for parameter in self.last.parameters():
            nn.init.zeros_(parameter)

    def forward(self, draft: Draft, rows: Tensor, channels: Tensor) -> Tensor:
        """The correction of each cell. rows, channels: (cells,) -> (cells,)."""
        device = self.partners.device
        features, moves = (part.to(device) for part in self._surroundings(draft, rows, channels))
        gain, shift = self.by_channel.index_select(0, channels.to(device)).unbind(1)
        hidden = self.read(features) * (1 + gain) + shift
        return (self.last(self.gates(hidden)).float().tanh() * moves).sum(1)

    def _surroundings(self, draft: Draft, rows: Tensor, channels: Tensor) -> tuple[Tensor, Tensor]:
        filled, last = draft.filled, len(draft.filled) - 1
        row, own, partners = rows[:, None], channels[:, None], self.partners.cpu()[channels]
        here, near = filled[row, own], (row + torch.tensor(_AROUND)).clamp(0, last)
        around = filled[near, own] - here
        ends = torch.cat([draft.before[row, own], draft.after[row, own]], 1)
        movement = around.abs().mean(1, keepdim=True)
        moves = [draft.lines[row, own] - here, filled[ends.clamp(0, last), own] - here]
        moves += [around.mean(1, keepdim=True), movement]
        beside = filled[row, partners]
        steps = [filled[(row + step).clamp(0, last), partners] - beside for step in (-1, 1)]
        features = [
            (torch.cat([around, *moves[:-1]], 1) / (movement + 0.01)).asinh(),
            (movement + 0.01).log() / 2,
            draft.missing[near, own].float(),
            (ends - row).abs().clamp(1, 100).log() / 2,
            beside.clamp(-10, 10).asinh(),
            draft.missing[row, partners].float(),
            (3 * torch.cat([*steps, draft.lines[row, partners] - beside], 1)).asinh(),
        ]
        return torch.cat(features, 1), torch.cat(moves, 1)
