"""A panel as single-column series in one flat array, from which windows are cut by index."""

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import Panel
from vi2d.errors import UserError


def columns_of(panel: Panel, targets: list[int]) -> list[np.ndarray]:
    """One series per id and target, id by id."""
    return [table.values[:, target] for table in panel.tables for target in targets]


def filled(series: np.ndarray) -> np.ndarray:
    """Gaps take the last value before them. Steps before the first value stay NaN."""
    missing = np.isnan(series)
    return (
        series[np.maximum.accumulate(np.where(missing, 0, np.arange(len(series))))]
        if missing.any()
        else series
    )


def require_values(panel: Panel, targets: list[int]) -> None:
    for series_id, table in zip(panel.ids, panel.tables, strict=True):
        if np.isnan(table.values[:, targets]).all(axis=0).any():
            raise UserError(f"The series {series_id!r} has no value to forecast from. Leave it out.")


class FlatSeries:
    def __init__(self, series: list[np.ndarray]) -> None:
        self.lengths = np.array([len(values) for values in series])
        self._offsets = np.cumsum(self.lengths) - self.lengths
        self._truth = np.concatenate([*series, [np.nan]])
        self._filled = np.concatenate([*map(filled, series), [np.nan]])

    def __len__(self) -> int:
        return len(self.lengths)

    def history(self, series: np.ndarray, cuts: np.ndarray, length: int) -> Tensor:
        """(batch, length): the steps before each cut, with NaN before a series starts."""
        return torch.from_numpy(self._filled[self._index(series, cuts[:, None] + np.arange(-length, 0))])

    def future(self, series: np.ndarray, cuts: np.ndarray, length: int) -> Tensor:
        """(batch, length): the steps from each cut on, with NaN in gaps and after a series ends."""
        return torch.from_numpy(self._truth[self._index(series, cuts[:, None] + np.arange(length))])

    def _index(self, series: np.ndarray, positions: np.ndarray) -> np.ndarray:
        inside = (positions >= 0) & (positions < self.lengths[series, None])
        return np.where(inside, self._offsets[series, None] + positions, -1)
