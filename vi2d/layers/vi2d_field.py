"""How the channels of VI 2D Mamba hear of each other: the pooled field (Eq. 17) and its two alternatives."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from vi2d.layers.mamba import step_projection, undecayed
from vi2d.layers.vi2d_ssm import VI2DSSM
from vi2d.ops import selective_scan

POOLINGS = ("mean", "sum", "attention")


class PooledField(nn.Module):
    """ψ[t] = φ({W_v·x[t, c]}), Eq. 17. Every φ is a weighted sum, so W_v is applied once, after it."""

    def __init__(self, width: int, modes: int, pooling: str) -> None:
        super().__init__()
        self.pooling = pooling
        self.W_v = nn.Linear(width, width, bias=False)
        if pooling == "attention":
            self.query = nn.Parameter(torch.randn(width) / width**0.5)

    def forward(self, x: Tensor, ssms: Iterable[VI2DSSM]) -> list[Tensor]:
        """Each model's output under this field. x and outputs: (batch, channels, length, width)."""
        pooled = self.pool(x)
        field = self.W_v(pooled)
        if self.pooling == "sum":  # Δ still sees the mean, so that it starts in its range.
            field = field * x.shape[1]
        return [ssm(x, pooled, field) for ssm in ssms]

    def pool(self, x: Tensor) -> Tensor:
        if self.pooling == "attention":
            return (self.shares(x)[..., None] * x).sum(1)
        return x.mean(1)

    def shares(self, x: Tensor) -> Tensor:
        """(batch, channels, length): each channel's part in the pool."""
        return (x @ self.query if self.pooling == "attention" else torch.zeros_like(x[..., 0])).softmax(1)


class FeedbackField(PooledField):
    """The field of Algorithm 1, which pools the previous step's states in place of the input."""

    def forward(self, x: Tensor, ssms: Iterable[VI2DSSM]) -> list[Tensor]:
        pooled, shares = self.pool(x), self.shares(x)
        return [ssm.with_feedback(x, pooled, shares, self.W_v.weight) for ssm in ssms]


class OrderedScan(PooledField):
    """For comparison: a selective scan from the first channel to the last, at each step.

    Channel c gets that scan's output at c in place of the field, so the order of the channels matters.
    This stands in for Eq. 4-6 and is not them: both states still run along time, and Δ pools all channels.
    """

    def __init__(self, width: int, modes: int, pooling: str) -> None:
        super().__init__(width, modes, pooling)
        self.A_log = undecayed(torch.arange(1.0, modes + 1).log().repeat(width, 1))
        self.select = nn.Linear(width, 2 * modes)
        self.step = step_projection(width, width, 0.1, 0.5)

    def forward(self, x: Tensor, ssms: Iterable[VI2DSSM]) -> list[Tensor]:
        batch, _, length, _ = x.shape
        across = x.transpose(1, 2).flatten(0, 1)
        B, C = self.select(across).chunk(2, -1)
        A = -self.A_log.exp()
        scanned = selective_scan(self.W_v(across), self.step(across), A, B, C, delta_softplus=True)
        field = scanned.unflatten(0, (batch, length)).transpose(1, 2)
        pooled = self.pool(x)
        return [ssm(x, pooled, field) for ssm in ssms]


COUPLINGS = {"field": PooledField, "feedback": FeedbackField, "ordered": OrderedScan}
