"""The small parts that Transformer and Mamba layers are put together from."""

import torch
from torch import Tensor, nn

from vi2d.errors import require_choice
from vi2d.layers.dropout import Dropout
from vi2d.layers.mamba import undecayed
from vi2d.ops.tokenwise import linear


class Linear(nn.Linear):
    """`torch.nn.Linear`, through the CPU kernel for narrow layers."""

    def forward(self, x: Tensor) -> Tensor:
        return linear(x, self.weight, self.bias)


class BatchNorm(nn.BatchNorm1d):
    """Batch normalisation of the last axis of (..., width)."""

    def forward(self, x: Tensor) -> Tensor:
        rows = x.reshape(-1, x.shape[-1])
        if len(rows) == 1:  # one row has no variance
            statistics = self.running_mean, self.running_var
            return nn.functional.batch_norm(rows, *statistics, self.weight, self.bias).view_as(x)
        return super().forward(rows).view_as(x)


_NORMS = {"layer": nn.LayerNorm, "batch": BatchNorm}


def require_norm(norm: str) -> None:
    require_choice("norm", norm, _NORMS)


class AddNorm(nn.Module):
    """norm(x + dropout(layer(x, ...))), for x of shape (..., width)."""

    def __init__(self, layer: nn.Module, width: int, dropout: float, norm: str = "layer") -> None:
        super().__init__()
        require_norm(norm)
        self.layer = layer
        self.dropout = Dropout(dropout)
        self.norm = _NORMS[norm](width)

    def forward(self, x: Tensor, *context: Tensor) -> Tensor:
        return self.norm(x + self.dropout(self.layer(x, *context)))


class FeedForward(nn.Module):
    """Two linear maps around a GELU, for x of shape (..., width). `hidden` is 2 * width unless given."""

    def __init__(self, width: int, hidden: int | None = None, dropout: float = 0.0) -> None:
        super().__init__()
        hidden = hidden or 2 * width
        self.expand = Linear(width, hidden)
        self.activation = Dropout(dropout, gelu_first=True)
        self.project = Linear(hidden, width)

    def forward(self, x: Tensor) -> Tensor:
        return self.project(self.activation(self.expand(x)))


class Positions(nn.Module):
    """Adds a learned vector per position to (..., positions, width)."""

    def __init__(self, positions: int, width: int, deviation: float = 0.02) -> None:
        super().__init__()
        self.table = undecayed(deviation * torch.randn(positions, width))

    def forward(self, x: Tensor) -> Tensor:
        return x + self.table


class TwoWay(nn.Module):
    """The sum of a causal layer that reads (batch, length, width) forwards and one that reads backwards."""

    def __init__(self, forwards: nn.Module, backwards: nn.Module) -> None:
        super().__init__()
        self.forwards, self.backwards = forwards, backwards

    def forward(self, x: Tensor) -> Tensor:
        return self.forwards(x) + self.backwards(x.flip(1)).flip(1)
