"""Series laid end to end, and scans over them that can go on from an earlier call."""

from typing import NamedTuple

import torch
from torch import Tensor

from vi2d.ops import gated_scan

N_CYCLES = 3
TIME, CYCLES = [0], list(range(1, 1 + N_CYCLES))  # columns of `Rows.predecessors`


class Rows(NamedTuple):
    """Every channel of every series as one list of rows, so that ragged series need no padding.

    values: (rows,), NaN where missing. positions: (rows,), the steps since each one's channel began.
    predecessors: (rows, 1 + N_CYCLES), the row before in time and then in each cycle, or -1.
    instants: (rows,), a number below `rows` that the channels of a series share at one step; or None.
    n_cycles: how many of the cycles are in use. It only saves work, since the others have no predecessors.
    """

    values: Tensor
    positions: Tensor
    predecessors: Tensor
    instants: Tensor | None = None
    n_cycles: int = N_CYCLES


class Queries(NamedTuple):
    """What to forecast, as places among `Rows`. Each origin's channel lies in consecutive rows.

    origins: (origins,), the last row that is read. leads: (origins, leads), the steps after it.
    alike: (origins, leads, N_CYCLES), the latest row up to the origin at the same place in each cycle, or -1.
    step_days: (origins,), the length of a step, or 0 where there are no dates.
    """

    origins: Tensor
    leads: Tensor
    alike: Tensor
    step_days: Tensor


class Scanner:
    """Scans and looks back along `predecessors`.

    Everything that reads an earlier row goes through here, so `kept` is the whole state. Given as `past` to
    the next scanner, it comes before the new rows, and the predecessors count from its start.
    """

    def __init__(self, predecessors: Tensor, past: list[Tensor] | None = None) -> None:
        self.predecessors, self._past = predecessors, past
        self.kept: list[Tensor] = []

    def scan(self, u: Tensor, gate: Tensor, columns: list[int]) -> Tensor:
        """u: (rows, groups, width), and `gate` broadcasts to it. columns: each group's predecessors."""
        gate, predecessors = gate.expand_as(u), self.predecessors[:, columns]
        if self._past is None:
            return self._keep(gated_scan(u, gate, predecessors))
        past = self._past[len(self.kept)]
        states = gated_scan(
            torch.cat([past, u]),
            torch.cat([torch.ones_like(past), gate.to(past.dtype)]),
            torch.cat([predecessors.new_full(past.shape[:2], -1), predecessors]),
        )
        return self._keep(states)[len(past) :]

    def along_time(self, inputs: list[Tensor], gates: list[Tensor]) -> tuple[Tensor, ...]:
        """A scan of each (rows,) input under its own gate."""
        return self.scan(torch.stack(inputs, -1)[:, None], torch.stack(gates, -1)[:, None], TIME)[
            :, 0
        ].unbind(-1)

    def earlier(self, x: Tensor, columns: list[int]) -> Tensor:
        """(rows, groups, width) at each row's predecessor, or 0. One group serves all the columns."""
        x = self._keep(x if self._past is None else torch.cat([self._past[len(self.kept)], x]))
        predecessors, groups = self.predecessors[:, columns], x.shape[1]
        places = predecessors.clamp_min(0) * groups + torch.arange(groups, device=x.device)
        found = x.flatten(0, 1).index_select(0, places.flatten()).unflatten(0, places.shape)
        return found * (predecessors >= 0)[..., None]

    def _keep(self, x: Tensor) -> Tensor:
        self.kept.append(x)
        return x


def at(table: Tensor, rows: Tensor) -> Tensor:
    """`table[rows]`, but quicker."""
    return table.contiguous().index_select(0, rows.flatten()).unflatten(0, rows.shape)


def compressed(x: Tensor) -> Tensor:
    """Linear near zero and logarithmic far from it, as arcsinh is, but quicker."""
    return x.sign() * x.abs().log1p()
