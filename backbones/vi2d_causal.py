"""The causal VI 2D network: gated scans along time and along cycles, whose channels meet in a field."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from vi2d.errors import UserError, require_fraction, require_positive
from vi2d.layers.contract import Backbone, Encoding, EncodingShape, with_mask
from vi2d.layers.dropout import Dropout
from vi2d.layers.row_features import N_FEATURES, Description, describe
from vi2d.layers.rows import CYCLES, N_CYCLES, TIME, Rows, Scanner, compressed

# Each block scans along the first cycle, and along one of the longer ones in turn.
_LONGER_CYCLES = (CYCLES[1], CYCLES[2], CYCLES[1])


@dataclass
class CausalState:
    """What `step` carries: the scans' states at the last `n_kept` of the `n_steps` steps so far."""

    tensors: list[Tensor]
    n_steps: int
    n_kept: int


class CausalVI2D(Backbone):
    """The causal VI 2D network, `backbone=vi2d_causal`: a token per row, from that row and earlier ones.

    It takes any length and any channel count, and permuting the channels permutes the encoding. `step` reads
    a series in pieces. The pretrained weights "vi2d-base-2" are of this kind.

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps for which `output_shape` is stated.
    width : int
        Features per token.
    depth : int
        Blocks. With none, a token is a linear map of its row's features.
    field : bool
        Couple the channels through the field of Eq. 17.
    scale_free : bool
        Show the blocks ratios only, so that no token depends on a channel's unit. Otherwise they also see
        the values, which should then be standardised.
    dropout : float
        The share dropped from the output of each block.

    Notes
    -----
    Where it departs from VI 2D Mamba:

    - A row is embedded by its changes and its distances from running means, not by a patch of values.
    - Each state has one mode and the zero-order hold, so Eq. 18-22 become h += g·(u − h). The gates start
      spread from slow to fast, in place of the long and the short branch.
    - Scans along cycles take the place of the spectral branch, which reads later rows.
    - The field is the mean over the other channels, so that it is zero for a lone series.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("vi2d_causal", n_channels=3, length=48)
    >>> series = torch.randn(2, 48, 3)
    >>> _, state = backbone.step(series[:, :40], None)
    >>> encoding, state = backbone.step(series[:, 40:], state)
    >>> torch.allclose(encoding.tokens, backbone(series).tokens[:, :, 40:], atol=1e-5)
    True
    """

    is_causal = takes_cycles = True

    def __init__(
        self,
        n_channels: int,
        length: int,
        *,
        width: int = 16,
        depth: int = 2,
        field: bool = True,
        scale_free: bool = False,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        require_positive(width=width)
        require_fraction(dropout=dropout)
        if depth < 0:
            raise UserError(f"depth must be at least 0, but is {depth}.")
        self.output_shape, self.patch_options = EncodingShape(n_channels, length, width), {}
        self.embedding = nn.Linear(N_FEATURES, width)
        self.value_embedding = None if scale_free else nn.Parameter(torch.randn(width))
        self.blocks = nn.ModuleList(
            _Block(width, _LONGER_CYCLES[index % 3], field, dropout) for index in range(depth)
        )

    def encode(self, series: Tensor, mask: Tensor | None, cycles: Tensor | None = None) -> Encoding:
        """What `forward` calls.

        Parameters
        ----------
        series : tensor of (batch, time, channels)
            Zero where unobserved.
        mask : boolean tensor like `series`, or None
            True where observed.
        cycles : int64 tensor, optional
            As in `forward`.
        """
        return self._continued(series, mask, cycles, None)[0]

    def step(
        self,
        rows: Tensor,
        state: CausalState | None = None,
        mask: Tensor | None = None,
        cycles: Tensor | None = None,
    ) -> tuple[Encoding, CausalState]:
        """The encoding of further rows, as `forward` gives it on the whole series, and the state after them.

        Parameters
        ----------
        rows : tensor of (batch, steps, channels)
            One step or more.
        state : CausalState, optional
            What the call before returned, or None at first. It is not changed.
        mask : tensor of (batch, steps) or like `rows`, optional
            True where observed.
        cycles : int64 tensor of (steps, cycles) or (batch, steps, cycles), optional
            As in `forward`, with steps counted from the first call. A cycle may lead to any earlier step, so
            with cycles the state keeps every step, and without them only the last.
        """
        return self._continued(*with_mask(rows, mask), cycles, state)

    def read(self, rows: Rows, scanner: Scanner, added: Tensor | None = None) -> tuple[Tensor, Description]:
        """The (rows, width) tokens of series that lie end to end, and what they were made from.

        Parameters
        ----------
        rows : Rows
            The values and their predecessors.
        scanner : Scanner
            One over those predecessors.
        added : tensor of (rows, width), optional
            Added to the embedding, such as that of other columns.
        """
        dtype = self.embedding.weight.dtype
        described = describe(rows, scanner, torch.promote_types(dtype, torch.float32))
        tokens = self.embedding(described.features.to(dtype))
        if self.value_embedding is not None:
            tokens = tokens + compressed(described.last.to(dtype))[:, None] * self.value_embedding
        tokens = tokens if added is None else tokens + added
        # Rows before a channel's first reading are padding, and leave no trace in any state or field.
        has_begun = (described.n_seen > 0).to(dtype)[:, None]
        for block in self.blocks:
            tokens = block(tokens, has_begun, scanner, rows.instants)
        return functional.layer_norm(tokens, tokens.shape[-1:]), described

    def _continued(
        self, series: Tensor, mask: Tensor | None, cycles: Tensor | None, state: CausalState | None
    ) -> tuple[Encoding, CausalState]:
        batch, length, n_channels = series.shape
        done, n_kept = (state.n_steps, state.n_kept) if state else (0, 0)
        count = batch * n_channels
        if not length or (state and len(state.tensors[0]) != n_kept * count):
            raise UserError(
                "A causal backbone needs at least one step, and the batch and channels of its state, but got "
                f"{tuple(series.shape)}."
            )
        steps = torch.arange(done, done + length, device=series.device)
        earlier = _earlier_steps(steps, cycles, batch, done - n_kept)[:, :, None]
        # Step by step, so that the state's rows come before the new ones.
        places = torch.arange(count, device=series.device).view(batch, n_channels, 1)
        predecessors = ((earlier - (done - n_kept)) * count + places).where(earlier >= 0, -1).flatten(0, 2)
        values = series if mask is None else series.where(mask, torch.nan)
        # A lone channel's field is zero, but DistributedDataParallel wants a gradient for its weights.
        has_field = n_channels > 1 or torch.is_grad_enabled()
        rows = Rows(
            values.transpose(0, 1).flatten().to(widest_float(series.device)),
            steps.repeat_interleave(count),
            predecessors,
            torch.arange(length * count, device=series.device) // n_channels if has_field else None,
        )
        scanner = Scanner(predecessors, state.tensors if state else None)
        tokens = self.read(rows, scanner)[0].unflatten(0, (length, batch, n_channels)).permute(1, 2, 0, 3)
        n_kept = 1 if cycles is None else n_kept + length
        state = CausalState([x[-n_kept * count :] for x in scanner.kept], done + length, n_kept)
        return Encoding(tokens, mask=None if mask is None else mask.transpose(1, 2)), state


def widest_float(device: torch.device) -> torch.dtype:
    """Values stay in float64 where the device has it, so that a series near 1e9 may move by 1."""
    return torch.float32 if device.type == "mps" else torch.float64


def _earlier_steps(steps: Tensor, cycles: Tensor | None, batch: int, first_kept: int) -> Tensor:
    """(steps, batch, 1 + N_CYCLES): the step before in time and in each cycle, or a negative number."""
    found = (steps - 1)[:, None, None].expand(-1, batch, 1)
    if cycles is not None:
        shapes = (len(steps),), (batch, len(steps))
        if cycles.dtype != torch.int64 or cycles.shape[:-1] not in shapes or cycles.shape[-1] > N_CYCLES:
            raise UserError(
                f"cycles must be int64 of shape (steps, cycles) or (batch, steps, cycles), with up to "
                f"{N_CYCLES} cycles, but is {cycles.dtype} of shape {tuple(cycles.shape)}."
            )
        cycles = cycles.to(steps.device).expand(batch, -1, -1).transpose(0, 1)
        if ((cycles >= steps[:, None, None]) | ((cycles >= 0) & (cycles < first_kept))).any():
            raise UserError(
                "Each entry of cycles must be an earlier step, or -1. Give cycles from the first call on."
            )
        found = torch.cat([found, cycles], -1)
    return functional.pad(found, (0, 1 + N_CYCLES - found.shape[-1]), value=-1)


class _Block(nn.Module):
    """Four groups of states run along time, one along the first cycle, and one along a longer cycle."""

    def __init__(self, width: int, longer_cycle: int, field: bool, dropout: float) -> None:
        super().__init__()
        self.columns, lanes = [*TIME * 4, CYCLES[0], longer_cycle], max(1, width // 4)
        self.to_input, self.to_gate = nn.Linear(width, 6 * lanes), nn.Linear(width, 6 * lanes)
        along_cycles = torch.linspace(-2.5, 1.5, lanes)
        self.to_gate.bias.data = torch.cat([torch.linspace(-5, 1, 4 * lanes), along_cycles, along_cycles])
        self.W_v = nn.Linear(width, lanes, bias=False) if field else None
        self.from_field = nn.Linear(2 * lanes, width, bias=False) if field else None
        self.from_token, self.from_state = nn.Linear(width, 2 * width), nn.Linear(6 * lanes, 2 * width, False)
        self.output, self.dropout = nn.Linear(2 * width, width), Dropout(dropout)

    def forward(self, tokens: Tensor, has_begun: Tensor, scanner: Scanner, instants: Tensor | None) -> Tensor:
        """tokens: (rows, width). has_begun: (rows, 1)."""
        x = functional.layer_norm(tokens, tokens.shape[-1:])
        if instants is not None and self.W_v is not None and self.from_field is not None:
            own = self.W_v(x)
            field = _mean_of_others(own, has_begun.to(own.dtype), instants)
            # Scanned, the product tells how closely a channel moves with the rest.
            x = x + self.from_field(torch.cat([field, field * own], -1))
        u, gate = self.to_input(x), self.to_gate(x).sigmoid() * has_begun
        states = scanner.scan(u.unflatten(1, (6, -1)), gate.unflatten(1, (6, -1)), self.columns).flatten(1)
        hidden = functional.silu(self.from_token(x) + self.from_state(states))
        return tokens + self.dropout(self.output(hidden))


def _mean_of_others(x: Tensor, weights: Tensor, instants: Tensor) -> Tensor:
    """ψ of Eq. 17 for each row of (rows, width), over the other rows of its instant."""
    own = torch.cat([x * weights, weights], -1)
    totals = torch.zeros_like(own).scatter_add(0, instants[:, None].expand_as(own), own)
    others = totals.index_select(0, instants) - own
    return others[:, :-1] / others[:, -1:].clamp_min(1)
