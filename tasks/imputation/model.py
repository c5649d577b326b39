"""Fills gaps by linear interpolation, and then improves the values in three steps.

1. An autoregression gives the expected value of each missing cell, given the known cells. It uses lags of up
   to 48 rows, and lags around one and two seasons. It models groups of up to 24 channels that move alike.
   Gaps in its training rows are handled by stochastic expectation-maximisation.
2. A small network adds a correction. It reads six rows on either side, and the three most similar channels.
3. The backbone reads a whole window, and adds a last correction.

The validation rows decide what share of each step's change is applied. The shares are chosen separately for
each channel, and for short, medium and long gaps.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from vi2d.errors import UserError, require_positive
from vi2d.tasks.config import Config
from vi2d.tasks.imputation.autoregression import Autoregression
from vi2d.tasks.imputation.gaps import N_KINDS, gap_ends, gap_kinds, interpolated, is_wild, per_cell
from vi2d.tasks.imputation.refiner import Draft, Refiner
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes


@dataclass
class ImputationSettings:
    name: str = "imputation"
    window: int | None = None
    linear_path: bool = True
    hidden_share: float = 0.25
    block_length: int = 1
    whole_rows: bool = False

    def __post_init__(self) -> None:
        require_positive(**{"task.window": self.window, "task.block_length": self.block_length})
        if not 0 < self.hidden_share < 1:
            raise UserError(f"task.hidden_share must lie between 0 and 1, but is {self.hidden_share}.")


@dataclass(frozen=True)
class Learned:
    """What an imputer has learned of its data, besides its tensors.

    mean, deviation: per column, wild cells aside. lowest, highest: likewise, and on that scale.
    groups: the channels of each autoregression. partners: per channel, those that the refiner reads.
    """

    columns: list[str]
    step: str | float | None
    mean: list[float]
    deviation: list[float]
    lowest: list[float]
    highest: list[float]
    window: int
    lags: list[int]
    groups: list[list[int]]
    partners: list[list[int]]


class GapFiller(TaskModel[Learned]):
    """The model that fills the gaps of a series.

    filters: each channel's row of its group's filters, and last of its walk.
    trust: (3, kinds of gap, channels): the shares that validation supports of the way from the lines to the
        conditional mean, which gives the draft, and of the refiner's and the network's corrections.
    usual_error: (kinds of gap, channels): the draft's, which is the unit of the network's output.
    """

    learned_class = Learned
    filters: Tensor
    trust: Tensor
    usual_error: Tensor

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        width, window = len(learned.columns), learned.window
        self.network = Network(config.backbone, config.head, width, window, (window, width))
        self.network.zero_last_layer()
        self.refiner = Refiner(learned.partners)
        largest = max(map(len, learned.groups))
        self.register_buffer("filters", torch.zeros(len(learned.lags) + 1, width, largest))
        self.register_buffer("trust", torch.zeros(3, N_KINDS, width))
        self.register_buffer("usual_error", torch.ones(N_KINDS, width))

    def fill(self, values: np.ndarray, processes: Processes) -> np.ndarray:
        """(rows, channels) in the user's units, with every NaN replaced and all else as it was."""
        missing = np.isnan(values)
        if not missing.any():
            return values.copy()
        mean, deviation = np.array(self.learned.mean), np.array(self.learned.deviation)
        wild = is_wild(values, deviation)
        scaled = (np.where(wild, np.nan, values) - mean) / deviation
        draft = Draft.of(scaled, self.drafted(scaled, self.conditional_mean(scaled)))
        filled = interpolated(scaled) + (draft.filled - draft.lines).numpy()
        corrections = self.corrections(draft, torch.from_numpy(missing), processes)
        for trust, correction in zip(self.trust[1:].cpu().numpy(), corrections, strict=True):
            filled += per_cell(trust, draft.kinds.numpy()) * correction
        filled = self._in_range(filled, scaled) * deviation + mean
        # A wild cell informs no gap, unless the gap has one at each end.
        ends = [np.take_along_axis(wild, end.clip(0, len(wild) - 1), 0) for end in gap_ends(missing)]
        return np.where(missing, np.where(ends[0] & ends[1], interpolated(values), filled), values)

    def adopt(self, group: list[int], fitted: Autoregression) -> None:
        weights = np.concatenate([fitted.filters, fitted.walk[None]])
        self.filters[:, group, : len(group)] = torch.from_numpy(weights).float()

    def conditional_mean(self, scaled: np.ndarray) -> np.ndarray:
        if not self.config.task.linear_path:
            return interpolated(scaled)
        filled, filters = np.empty(scaled.shape), self.filters.cpu().double().numpy()
        for group in self.learned.groups:
            weights = np.ascontiguousarray(filters[:, group, : len(group)])
            fitted = Autoregression(self.learned.lags, weights[:-1], weights[-1])
            filled[:, group] = fitted.filled(scaled[:, group])
        return self._in_range(filled, scaled)

    def drafted(self, scaled: np.ndarray, conditional: np.ndarray) -> np.ndarray:
        lines = interpolated(scaled)
        trust = per_cell(self.trust[0].cpu().numpy(), gap_kinds(np.isnan(scaled)))
        return lines + trust * (conditional - lines)

    def forward(self, draft: Draft, rows: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
        """The refiner's and the network's corrections, 0 where not `wanted`, and the auxiliary loss.

        rows: (batch, window). wanted: (batch, window, channels). The corrections have a last axis of 2.
        """
        if self.config.is_bare:
            return self._bare_corrections(draft, rows, wanted)
        series = draft.filled[rows]
        series = (series - series.mean(1, keepdim=True)) / (series.var(1, False, True) + 0.01).sqrt()
        output, aux_loss = self.network(series.to(self.device), ~draft.missing[rows].to(self.device))
        windows, steps, channels = cells = wanted.nonzero(as_tuple=True)
        places = rows[windows, steps]
        wide = output[cells].tanh() * self.usual_error[draft.kinds[places, channels], channels]
        both = torch.stack([self.refiner(draft, places, channels), wide], 1)
        return output.new_zeros(*output.shape, 2).index_put(cells, both), aux_loss

    def corrections(self, draft: Draft, wanted: Tensor, processes: Processes) -> np.ndarray:
        """The refiner's and the network's corrections to the draft.

        wanted: (rows, channels) -> (2, rows, channels). The last window is padded with the last row.
        """
        window, length = self.learned.window, len(wanted)
        rows = torch.arange(-(-length // window) * window).clamp(max=length - 1).view(-1, window)
        corrections = torch.zeros(*rows.shape, wanted.shape[1], 2)
        if len(needed := np.flatnonzero(wanted.any(1)[rows].any(1))):
            corrections[needed] = processes.map(
                lambda batch: self(draft, rows[batch], wanted[rows[batch]])[0], needed, self.eval_batch_size
            )
        return corrections.flatten(0, 1)[:length].movedim(2, 0).numpy()

    def _bare_corrections(self, draft: Draft, rows: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
        """The network fills the gaps alone, in its window's scale, so its correction undoes the draft."""
        drafted, observed = draft.filled[rows].to(self.device), ~draft.missing[rows].to(self.device)
        series = drafted.where(observed, torch.nan)
        mean = series.nanmean(1, keepdim=True).nan_to_num()
        deviation = ((series - mean).square().nanmean(1, keepdim=True).nan_to_num() + 0.01).sqrt()
        output, aux_loss = self.network((series - mean) / deviation, observed)
        wide = (mean + deviation * output - drafted) * wanted.to(self.device)
        return torch.stack([torch.zeros_like(wide), wide], -1), aux_loss

    def _in_range(self, filled: np.ndarray, scaled: np.ndarray) -> np.ndarray:
        """Within what training or this series has shown, so that rain is never negative."""
        lowest, highest = np.fmin.reduce(scaled), np.fmax.reduce(scaled)
        return filled.clip(np.fmin(lowest, self.learned.lowest), np.fmax(highest, self.learned.highest))
