"""Runs the network that predicts the next `task.masked_steps` rows from the rows before them.

Seasons and settled changes are removed from the network's input, which is then clipped to the training range.
The default network is `vi2d_causal` with `head=next_rows`. It keeps a state, so it reads each row only once,
and it also predicts the size of its own error. Any other network reads a window whose last rows are hidden,
and predicts those rows.

The network's weight in the score depends on how well it predicts the validation rows. It is compared with the
best of three simple predictions: the last value, a running mean and a constant. Unless its error is more than
a fifth lower, the weight is zero and the network is not run. Beyond that, the weight grows as the error
falls, up to 0.6. It is then divided by the square root of the number of sensors.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.backbones import is_built_in
from vi2d.backbones.vi2d_causal import CausalState, widest_float
from vi2d.data.windows import windows_of
from vi2d.layers.contract import Encoding
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.config import Config
from vi2d.tasks.network import Network

LEADS, MANY_CHANNELS = 16, 30
CELLS_AT_ONCE, LEAST_SCALE = 8192, 0.02


def is_causal(config: Config) -> bool:
    is_named = (config.backbone.name, config.head.name) == ("vi2d_causal", "next_rows")
    return is_named and is_built_in("vi2d_causal") and not config.task.plain


def masked_steps(config: Config, n_channels: int) -> int:
    """A pass over a window costs in proportion to the channels, so with more it has to serve more rows."""
    wanted = (
        LEADS if is_causal(config) else n_channels if n_channels >= MANY_CHANNELS else -(-n_channels // 2)
    )
    return config.task.masked_steps or max(1, min(wanted, config.task.window * 2 // 5))


class RowPredictor:
    """Runs a detector's network to predict rows from the rows before them.

    sensors: the channels that a causal network reads. changes: (channels, leads), their usual sizes.
    """

    def __init__(self, network: Network, config: Config, sensors: list[int], changes: Tensor | None) -> None:
        self.network, self.sensors, self.device = network, sensors, next(network.parameters()).device
        self.changes = torch.ones(()) if changes is None else changes[sensors].T
        self.window, self.leads = config.task.window, masked_steps(config, network.n_channels)
        self.is_causal, self.batch_size = is_causal(config), config.train.eval_batch_size

    def read(self, rows: Tensor) -> Tensor:
        """(..., channels) -> (..., sensors)."""
        return rows.index_select(-1, torch.tensor(self.sensors, device=rows.device))

    def masked(self, visible: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, steps, channels), a window's first rows -> its masked ones, and the auxiliary loss."""
        steps = visible.shape[1]
        if self.is_causal:
            means = self.after_each(visible, self.network.backbone(self.read(visible)))[0]
            return self._all_channels(means[:, -1], visible[:, -1:]), torch.zeros(())
        mask = (torch.arange(self.window, device=visible.device) < steps).expand(len(visible), self.window)
        rebuilt, aux_loss = self.network(functional.pad(visible, (0, 0, 0, self.window - steps)), mask)
        return rebuilt[:, steps:], aux_loss

    def after_each(self, rows: Tensor, encoding: Encoding) -> tuple[Tensor, Tensor]:
        """Means and scales, (batch, rows, leads, sensors), from (batch, rows, channels) and their tokens."""
        moves, log_scales = self.network.head.after_each(encoding)
        means = self.read(rows)[:, :, None] + moves.float() * self.changes
        return means, (log_scales.float().clamp_max(10).exp() + LEAST_SCALE) * self.changes

    @torch.inference_mode()
    def __call__(self, held: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
        """What was expected of each of (rows, channels), and with what error. Passes lie end to end."""
        # Row 0 is a row's mean and row 1 its scale. Before a series nothing is expected.
        if "ahead" not in state:
            state["ahead"], state["unread"] = (
                np.tile(np.array([[0], [1]], np.float32), (self.leads, 1, held.shape[1])),
                held[:0],
            )
        ahead, rows = [state["ahead"]], np.concatenate([state["unread"], held])
        done, whole = len(state["unread"]), len(rows) // self.leads * self.leads
        size = max(CELLS_AT_ONCE // len(self.sensors) // self.leads, 1) * self.leads
        predict = self._carried if self.is_causal else self._windowed
        ahead += [predict(rows[start : min(start + size, whole)], state) for start in range(0, whole, size)]
        found = np.concatenate(ahead)
        state["ahead"], state["unread"] = found[-self.leads :].copy(), rows[whole:].copy()
        return found[done : len(rows), 0], found[done : len(rows), 1]

    def _carried(self, rows: np.ndarray, state: State) -> np.ndarray:
        """(rows, 2, channels): the passes that follow each `leads` of these rows."""
        device, n_steps = self.device, state.array("network/steps", (2,), np.int64)
        stored = [torch.tensor(state[f"network/{place}"]) for place in range(n_steps[1])]
        # The state may have been saved on a device that has float64.
        tensors = [
            x.to(device, widest_float(device) if x.dtype == torch.float64 else x.dtype) for x in stored
        ]
        series = torch.tensor(rows[None], device=device)
        before = CausalState(tensors, int(n_steps[0]), 1) if tensors else None
        encoding, after = self.network.backbone.step(self.read(series), before)  # type: ignore[operator]
        state.update({f"network/{place}": x.cpu().numpy().copy() for place, x in enumerate(after.tensors)})
        n_steps[:], origins = (after.n_steps, len(after.tensors)), slice(self.leads - 1, None, self.leads)
        encoding.tokens = encoding.tokens[:, :, origins]
        found = np.tile(np.array([[0], [np.inf]], np.float32), (len(rows), 1, rows.shape[1]))
        found[..., self.sensors] = (
            torch.stack(self.after_each(series[:, origins], encoding), 3)[0].flatten(0, 1).cpu()
        )
        return found

    def _windowed(self, rows: np.ndarray, state: State) -> np.ndarray:
        visible = self.window - self.leads
        windows = windows_of(state.before("window", rows, visible), visible)[self.leads :: self.leads]
        size = self.batch_size or max(1, 2000 // rows.shape[1])
        batches = (
            torch.tensor(windows[at : at + size], device=self.device) for at in range(0, len(windows), size)
        )
        means = np.concatenate([self.masked(batch)[0].flatten(0, 1).cpu().numpy() for batch in batches])
        return np.stack([means, np.ones_like(means)], 1)

    def _all_channels(self, sensors: Tensor, last: Tensor) -> Tensor:
        """A command stays as it last was."""
        columns = dict(zip(self.sensors, sensors.unbind(-1), strict=True))
        held = last.expand(-1, self.leads, -1).unbind(-1)
        return torch.stack([columns.get(channel, own) for channel, own in enumerate(held)], -1)
