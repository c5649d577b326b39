"""Series of any lengths in one tensor, from which windows are cut by index."""

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import Panel
from vi2d.data.scaling import fill_forward
from vi2d.data.windows import Windows
from vi2d.errors import UserError


def require_values(panel: Panel, targets: list[int]) -> None:
    for name, table in zip(panel.ids, panel.tables, strict=True):
        if (empty := np.isnan(table.values[:, targets]).all(axis=0)).any():
            raise UserError(
                f"The series {name!r} has no value in {table.columns[targets[empty.argmax()]]!r} to forecast "
                "from. Fill in some rows, or leave it out."
            )


class Series:
    """series: one (rows, channels) array each. A window is named by its series and its first future row."""

    def __init__(self, series: list[np.ndarray], lookback: int, horizon: int, start: float) -> None:
        """start: what stands for the rows before a channel's first value."""
        self.lengths = np.array([len(values) for values in series])
        self._firsts = np.cumsum(self.lengths + lookback + horizon) - self.lengths - lookback - horizon
        before, after = (
            np.full((n, series[0].shape[1]), np.nan, series[0].dtype) for n in (lookback, horizon)
        )

        def joined(parts: list[np.ndarray]) -> Tensor:
            return torch.from_numpy(np.concatenate([one for part in parts for one in (before, part, after)]))

        self._histories = Windows(joined([fill_forward(values, start) for values in series]), lookback)
        self._futures = Windows(joined(series)[lookback:], horizon)

    def history(self, which: np.ndarray, origins: np.ndarray) -> Tensor:
        """(batch, lookback, channels), with gaps filled from the past."""
        return self._histories[self._firsts[which] + origins]

    def future(self, which: np.ndarray, origins: np.ndarray) -> Tensor:
        """(batch, horizon, channels), with NaN in gaps and after a series ends."""
        return self._futures[self._firsts[which] + origins]
