"""The detector: a scale, a network that predicts rows, and a scorer."""

import zlib
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.anomaly.clock import Clock, Ticks
from vi2d.tasks.anomaly.prediction import RowPredictor, is_causal, masked_steps
from vi2d.tasks.anomaly.scale import COMMAND_UNIT, with_rates
from vi2d.tasks.anomaly.scorer.arrays import flattened, nested
from vi2d.tasks.anomaly.scorer.plain import PlainFitted, PlainScorer
from vi2d.tasks.anomaly.scorer.readings import ENDLESS, Readings, Scored
from vi2d.tasks.anomaly.scorer.scoring import FittedScorer, Scorer
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import Network

LARGEST_DEPARTURE = 1e6  # in units; its square still fits float32 when summed
NORM_EPSILON = 1e-5

AnyLearned = TypeVar("AnyLearned")


class BaseDetector(TaskModel[AnyLearned]):
    """What a detector of any format does. Values are (rows, channels) in the user's units."""

    settings: AnomalySettings
    clock: Clock | None = None
    follows = False  # whether the threshold moves

    def __init__(self, config: Config, learned: AnyLearned) -> None:
        super().__init__(config, learned)
        # The scorer's arrays are saved with the weights. They are no buffers, since they stay on the CPU.
        kinds = getattr(learned, "arrays", {})
        self._arrays = {name: np.zeros(sizes, dtype) for name, (dtype, sizes) in kinds.items()}

    @property
    def settle(self) -> int | None:
        """The flagged rows after which a change is normal, if it ever is."""
        return self.settings.settling_rows if self.follows else None

    @property
    def longest_gaps(self) -> list[int]:
        """Per channel, the most rows in a row that it usually misses."""
        return getattr(self.learned, "longest_gaps", [0] * len(self.learned.columns))  # type: ignore[attr-defined]

    @abstractmethod
    def score(self, values: np.ndarray, times: pd.Index | None = None) -> Scored:
        """A whole series in hindsight."""

    @abstractmethod
    def start(self) -> State:
        """The state at the end of the training rows."""

    @abstractmethod
    def live(self, values: np.ndarray, missed: np.ndarray, wall: np.ndarray | None, state: State) -> Scored:
        """Moves `state` on. missed: (rows,), how many never came before each. wall: from the clock."""

    @abstractmethod
    def graph(self) -> Graph: ...

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination.update({prefix + name: torch.from_numpy(array) for name, array in self._arrays.items()})

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *given: Any) -> None:
        *_, missing, _, errors = given
        for name, array in self._arrays.items():
            if (stored := state_dict.pop(prefix + name, None)) is None:
                missing.append(prefix + name)
            elif stored.shape != array.shape:
                errors.append(f"{name} has the shape {tuple(stored.shape)}, not {array.shape}.")
            else:
                array[...] = stored.cpu().numpy()
        vars(self).pop("scorer", None)
        super()._load_from_state_dict(state_dict, prefix, *given)


@dataclass(frozen=True)
class Learned:
    """What a detector has learned of its data, besides its tensors.

    mean, unit: per column. sensors: the columns that are no commands. totals: those judged by their rate.
    longest_gaps: per column, the most rows in a row that it usually misses.
    trained: the count and checksum of the training rows, by which they are known when they are scored.
    distrusted: the training rows left out as faults: each stretch's start, stop and most deviant column.
    threshold: the one that scoring starts from. arrays: the type and shape of each of the scorer's buffers.
    """

    columns: list[str]
    mean: list[float]
    unit: list[float]
    sensors: list[int]
    totals: list[int]
    common_scale: bool
    longest_gaps: list[int]
    clock: Clock | None = None
    trained: tuple[int, int] = (0, 0)
    distrusted: list[tuple[int, int, int]] = field(default_factory=list)
    threshold: float = 0.0
    arrays: dict[str, tuple[str, list[int]]] = field(default_factory=dict)


class Detector(BaseDetector[Learned]):
    learned_class = Learned
    changes: Tensor | None

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.settings, self.clock = config.task, learned.clock
        self.follows = not self.settings.plain and self.settings.memory != 0
        window, count = self.settings.window, len(learned.columns)
        leads = masked_steps(config, count)
        self.network = Network(
            config.backbone, config.head, count, window, (leads if is_causal(config) else window, count)
        )
        self.register_buffer("changes", torch.ones(count, leads) if is_causal(config) else None)
        self._mean, self._unit = np.array(learned.mean), np.array(learned.unit)
        self._lowest, self._highest = -LARGEST_DEPARTURE * self._unit, LARGEST_DEPARTURE * self._unit
        self._commands = np.setdiff1d(np.arange(count), learned.sensors)

    @property
    def predictor(self) -> RowPredictor:
        return RowPredictor(self.network, self.config, self.learned.sensors, self.changes)

    @cached_property
    def scorer(self) -> Scorer | PlainScorer:
        return self.scorer_of(nested(PlainFitted if self.settings.plain else FittedScorer, self._arrays))

    def scorer_of(self, fitted: FittedScorer | PlainFitted) -> Scorer | PlainScorer:
        if isinstance(fitted, PlainFitted):
            return PlainScorer(self.settings, self.rebuild, fitted)
        return Scorer(self.settings, self.learned.sensors, fitted, self._predict)

    def keep(self, fitted: FittedScorer | PlainFitted) -> None:
        self._arrays = {name: x.copy() for name, x in flattened(fitted).items()}
        vars(self).pop("scorer", None)
        kinds = {name: (array.dtype.name, list(array.shape)) for name, array in self._arrays.items()}
        self.learned = replace(self.learned, threshold=self.scorer.threshold, arrays=kinds)

    def scaled(self, values: np.ndarray, missed: np.ndarray, state: State) -> np.ndarray:
        """(rows, channels) in the user's units -> float32 in the model's, with NaN still where missing."""
        values = with_rates(values, self.learned.totals, missed, state)
        scaled = np.minimum(np.maximum(values - self._mean, self._lowest), self._highest) / self._unit
        if len(self._commands):  # beyond 0 and 1 it was a count after all
            switches = values[:, self._commands].clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE)
            scaled[:, self._commands] += (switches - switches.clip(0, 1)) * (1 - 1 / COMMAND_UNIT)
        return scaled.astype(np.float32, order="C")

    def readings(self, values: np.ndarray, times: pd.Index | None) -> Readings:
        """A whole series. Unless its stamps show that it follows the training rows, it starts anew."""
        ticks, clock, missed, wall = Ticks.of(times), self.clock, np.zeros(len(values), np.int64), None
        missed[0] = ENDLESS
        if clock and ticks and clock.reads(ticks):
            found = clock.missed(ticks.ticks, clock.end)
            missed = found if (found > 0).mean() < 0.5 else missed  # another step is taken as it comes
            wall = clock.wall(ticks)
        numbers, (n_trained, checksum) = None, self.learned.trained
        if 0 < n_trained <= len(values) and checksum_of(values[:n_trained]) == checksum:
            numbers = np.where((rows := np.arange(len(values))) < n_trained, rows, -ENDLESS)
        totals = State.copied(nested(dict, self._arrays, "state/") if self.learned.totals else {})
        return Readings(self.scaled(values, missed, totals), missed, wall, numbers)

    def score(self, values: np.ndarray, times: pd.Index | None = None) -> Scored:
        require_window(self.settings.window if self.settings.plain else 0, len(values))
        return self.scorer.hindsight(self.readings(values, times))

    def start(self) -> State:
        return self.scorer.start()

    def live(self, values: np.ndarray, missed: np.ndarray, wall: np.ndarray | None, state: State) -> Scored:
        return self.scorer.live(Readings(self.scaled(values, missed, state), missed, wall), state)

    def graph(self) -> Graph:
        from vi2d.tasks.anomaly.graph import detector_graph

        return detector_graph(self)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """The papers' recipe: (batch, window, channels) -> the same, and the auxiliary loss."""
        if self.config.is_bare:  # a window's own mean and deviation would reach the output past the backbone
            return self.network(windows)
        variance, mean = torch.var_mean(windows, 1, correction=0, keepdim=True)
        deviation = (variance + NORM_EPSILON).sqrt()
        rebuilt, aux_loss = self.network((windows - mean) / deviation)
        return rebuilt * deviation + mean, aux_loss

    @torch.inference_mode()
    def rebuild(self, windows: np.ndarray) -> np.ndarray:
        """`forward` for any number of windows."""
        size, device = self.config.train.eval_batch_size or 2 * self.eval_batch_size, self.device
        batches = (
            torch.tensor(windows[at : at + size], device=device) for at in range(0, len(windows), size)
        )
        return np.concatenate([self(batch)[0].cpu().numpy().copy() for batch in batches])

    def _predict(self, held: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
        return self.predictor(held, state)


def checksum_of(values: np.ndarray) -> int:
    return zlib.crc32(np.nan_to_num(values).astype("<f8").tobytes())


def require_window(window: int, n_rows: int) -> None:
    if n_rows < window:
        raise UserError(
            f"This model reads windows of {window} steps, so it needs {window} rows; got {n_rows}."
        )
