"""The range of each channel in the training cases, to which every case is held.

A network's answer to values far outside its training data is arbitrary. So a channel whose level or spread
lies well outside the range of the training cases is brought back to that range, and keeps its shape. Outliers
are compressed and not dropped, because a spike may be what marks a class. Values inside the range stay exact.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from vi2d.data.scaling import ROUND_OFF

GAP = 10  # an outlier is so many times further from the median than any ordinary value
LEAST_ORDINARY = 0.6  # the share of a channel's values, nearest to its median, that are never outliers
RARE = 0.2  # of the cases; far values in more of them are data, unless they are all one code such as -9999
TAIL, LONGEST_TAIL = 0.1, 10  # each e-fold beyond a channel's limit adds this share of it, up to so many
SPREAD_FACTOR = 2.5  # a spread that is this far beyond those of training is scaled to the nearest of them
FAULTY = 10  # a level or a spread that is so many times too large says nothing, and becomes the usual one
FLAT = 1e-6  # in deviations; a smaller spread is round-off


@dataclass(frozen=True)
class Ranges:
    """Per channel, in deviations. levels: the bounds of a case's median.

    spreads: the least, the usual and the largest mean distance of a case's values from its median.
    limits: the size beyond which a value is compressed.
    """

    levels: list[tuple[float, float]]
    spreads: list[tuple[float, float, float]]
    limits: list[float]

    @classmethod
    def of(cls, batches: list[Tensor], largest: np.ndarray, margin: float) -> Self:
        """batches: as `held` takes them. largest: (channels,), the size of the largest ordinary value.

        margin: by how much of their size the levels and the limits are widened.
        """
        limits = torch.from_numpy((1 + margin) * largest)
        low, high = torch.cat([batch.nanmedian(1)[0] for batch in batches]).aminmax(dim=0)
        spreads = torch.cat([_distances(batch.clamp(-limits, limits))[1].mean(1) for batch in batches])
        least, usual, most = spreads.amin(0), spreads.median(0)[0], spreads.amax(0)
        slack = margin * (high - low + usual)
        return cls(
            list(zip((low - slack).tolist(), (high + slack).tolist(), strict=True)),
            list(zip(least.tolist(), usual.tolist(), most.tolist(), strict=True)),
            limits.tolist(),
        )

    def held(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        """(cases, steps, channels), scaled and without gaps -> the same, inside the ranges.

        The second result, (cases, channels), is true where a channel was far outside them.
        """
        (level, distances), (low, usual, high) = _distances(batch), batch.new_tensor(self.spreads).T
        # The median ignores an outlier, and the mean notices a lone burst, so neither passes for a new unit.
        typical, mean = distances.nanmedian(1, keepdim=True)[0], distances.mean(1, keepdim=True)
        is_wide, is_narrow = typical > SPREAD_FACTOR * high, SPREAD_FACTOR * mean + FLAT < low
        gain = (high / typical).where(is_wide, (low / mean).where(is_narrow & (mean > FLAT), 1))
        is_faulty, inside = typical > FAULTY * high, level.clamp(*batch.new_tensor(self.levels).T)
        gain = (usual / typical).where(is_faulty, gain)
        inside = inside.where(~is_faulty & (level.abs() <= FAULTY * inside.abs()), 0)
        moved = batch.where((gain == 1) & (inside == level), inside + gain * (batch - level))
        limits = batch.new_tensor(self.limits)
        excess = (moved.abs() - limits).clamp_min(0) / (TAIL * limits).clamp_min(FLAT)
        held = moved.where(
            excess == 0, moved.sign() * limits * (1 + TAIL * excess.log1p().clamp_max(LONGEST_TAIL))
        )
        return held, ((held - batch).abs().amax(1) > 1) | (FAULTY * mean[:, 0] + FLAT < low)


def _distances(batch: Tensor) -> tuple[Tensor, Tensor]:
    """Each case's median, and its values' distances from that."""
    level = batch.nanmedian(1, keepdim=True)[0]
    return level, (batch - level).abs()


def outliers(values: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """One channel's (rows,), and each row's case -> true where a wide gap sets a value apart."""
    known = values[~np.isnan(values)]
    centre = np.median(known) if len(known) else 0.0
    distances = np.abs(values - centre)
    ordered = np.sort(distances)[int(LEAST_ORDINARY * len(known)) : len(known)]
    ordered = ordered[ordered > ROUND_OFF * abs(centre)]
    for edge in ordered[:-1][ordered[1:] > GAP * ordered[:-1]]:
        far = distances > edge
        if len(np.unique(cases[far])) <= max(1, RARE * (cases[-1] + 1)) or np.ptp(np.abs(values[far])) == 0:
            return far
    return np.zeros(len(values), bool)
