"""Lets a forecast follow the earlier cycles that most resemble the present one, by attention.

The candidates are the last 14 rows at the same place in the first season as the step to forecast. To forecast
09:00, for example, they are the values at 09:00 on each of the last 14 days.

A candidate gets more weight if the series looked the same before it as it does now, which is judged by
comparing the backbone's tokens. It also gets more weight if it resembles the row one longer season before the
step to forecast, such as a week before. The forecast of a working day thus draws on working days.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.layers.row_features import Description
from vi2d.layers.rows import CYCLES, Queries, Rows, at

N_ANALOGUES, KEY_WIDTH = 14, 8  # two weeks of days


class Analogues(NamedTuple):
    """Each is (origins, leads, N_ANALOGUES). rows: the latest at a query's place in the first cycle.

    starts: the rows that lie as far before those as the origin does before the query. weights: they sum to 1.
    """

    rows: Tensor
    starts: Tensor
    weights: Tensor


class AnalogueAttention(nn.Module):
    """Weighs a series' earlier cycles by how much they resemble the present one.

    width: the tokens'. Untrained, a cycle counts about inversely to its age.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.to_keys = nn.Linear(width, 2 * KEY_WIDTH + 1, bias=False)
        self.to_keys.weight.data *= 0.5
        self.by_age = nn.Parameter(-torch.arange(1.0, N_ANALOGUES + 1).log())
        self.same_place = nn.Parameter(torch.tensor(1.0))

    def forward(self, tokens: Tensor, rows: Rows, described: Description, queries: Queries) -> Analogues:
        """The earlier cycles of each query, and their weights. tokens: (rows, width)."""
        chain, predecessors = [queries.alike[..., 0]], rows.predecessors[:, CYCLES[0]]
        for _ in range(N_ANALOGUES - 1):
            chain.append(at(predecessors, chain[-1].clamp_min(0)).where(chain[-1] >= 0, -1))
        found, longer = torch.stack(chain, -1), queries.alike[..., 1:2]
        is_seen, found = (found >= 0) & (at(described.seen, found.clamp_min(0)) > 0), found.clamp_min(0)
        starts = found - queries.leads[..., None].minimum(at(described.since_first, found).long())

        of_start, of_row, merit = self.to_keys(tokens).split([KEY_WIDTH, KEY_WIDTH, 1], -1)
        apart = (at(of_start, starts) - at(of_start, queries.origins)[:, None, None]).square().sum(-1)
        unlike = (at(of_row, found) - at(of_row, longer.clamp_min(0))).square().sum(-1) * (longer >= 0)
        logits = at(merit[:, 0], found) + self.by_age + self.same_place * (found == longer) - apart - unlike
        # Where no cycle has a reading, the first one stands in with the value that fills its gap.
        return Analogues(found, starts, logits.where(is_seen, 1e3 * self.by_age.detach() - 1e4).softmax(-1))
