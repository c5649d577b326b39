"""The Mamba block (Gu and Dao, 2023)."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.ops import causal_conv1d, selective_scan
from vi2d.ops.tokenwise import linear


def undecayed(values: Tensor) -> nn.Parameter:
    """A parameter that the optimiser exempts from weight decay."""
    parameter = nn.Parameter(values)
    parameter._no_weight_decay = True  # type: ignore[attr-defined]
    return parameter


def step_projection(rank: int, width: int, low: float, high: float) -> nn.Linear:
    """The map whose softplus is the step Δ, which starts log-uniform in [low, high]."""
    projection = nn.Linear(rank, width)
    nn.init.uniform_(projection.weight, -(rank**-0.5), rank**-0.5)
    step = torch.empty(width).uniform_(math.log(low), math.log(high)).exp()
    projection.bias = undecayed(step + torch.log(-torch.expm1(-step)))
    return projection


class MambaState(NamedTuple):
    """All that a Mamba block remembers of a sequence.

    conv: the convolution's latest inputs, (batch, d_conv − 1, d_inner). scan: (batch, d_inner, d_state).
    """

    conv: Tensor
    scan: Tensor


class Mamba(nn.Module):
    """The Mamba block. Its state dict is interchangeable with `mamba_ssm.Mamba`'s.

    Parameters
    ----------
    d_model : int
        Features per token.
    d_state : int
        The scan's state size for each inner feature.
    d_conv : int
        The causal convolution's length.
    expand : int
        The inner width, as a multiple of `d_model`.

    Examples
    --------
    The pieces of a sequence give what the whole would:

    >>> import torch, vi2d
    >>> block, tokens = vi2d.layers.Mamba(8), torch.randn(1, 10, 8)
    >>> _, state = block(tokens[:, :9], return_last_state=True)
    >>> torch.allclose(block(tokens[:, 9:], state), block(tokens)[:, 9:], atol=1e-5)
    True
    """

    def __init__(self, d_model: int, d_state: int = 16, d_conv: int = 4, expand: int = 2) -> None:
        super().__init__()
        require_positive(d_model=d_model, d_state=d_state, d_conv=d_conv, expand=expand)
        self.d_model, self.d_state, self.d_inner = d_model, d_state, expand * d_model
        self.dt_rank = math.ceil(d_model / 16)
        self.in_proj = nn.Linear(d_model, 2 * self.d_inner, bias=False)
        self.conv1d = nn.Conv1d(self.d_inner, self.d_inner, d_conv, groups=self.d_inner)
        self.x_proj = nn.Linear(self.d_inner, self.dt_rank + 2 * d_state, bias=False)
        self.dt_proj = step_projection(self.dt_rank, self.d_inner, 0.001, 0.1)
        self.A_log = undecayed(torch.arange(1.0, d_state + 1).log().repeat(self.d_inner, 1))
        self.D = undecayed(torch.ones(self.d_inner))
        self.out_proj = nn.Linear(self.d_inner, d_model, bias=False)

    def forward(
        self, tokens: Tensor, initial_state: MambaState | None = None, *, return_last_state: bool = False
    ) -> Tensor | tuple[Tensor, MambaState]:
        """The output, shaped like `tokens`.

        Parameters
        ----------
        tokens : tensor of (batch, length, d_model)
            The sequence, or its next piece.
        initial_state : MambaState, optional
            What an earlier call returned for the same batch, to carry its sequence on.
        return_last_state : bool
            Return (output, state). Gradients flow through the state too.
        """
        if tokens.ndim != 3 or tokens.shape[-1] != self.d_model:
            raise UserError(f"Mamba takes (batch, length, {self.d_model}), but got {tuple(tokens.shape)}.")
        # Two products, because splitting one would copy both halves, forward and backward.
        x, z = (linear(tokens, half) for half in self.in_proj.weight.chunk(2))
        if initial_state is None and not return_last_state:
            y = selective_scan(*self._scan_operands(self._convolve(x)), z=z, delta_softplus=True)
            return linear(y, self.out_proj.weight)

        before = self._state_to_start_from(initial_state, x)
        x = torch.cat([before.conv.to(x.dtype), x], 1)
        operands = self._scan_operands(self._convolve(x)[:, before.conv.shape[1] :])
        y, scan = selective_scan(
            *operands, z=z, delta_softplus=True, initial_state=before.scan, return_last_state=True
        )
        y = linear(y, self.out_proj.weight)
        return (y, MambaState(x[:, tokens.shape[1] :].clone(), scan)) if return_last_state else y

    def _convolve(self, x: Tensor) -> Tensor:
        return causal_conv1d(x, self.conv1d.weight.squeeze(1), self.conv1d.bias, silu=True)

    def _scan_operands(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:
        """u, Δ before its softplus, A, B, C and D."""
        step, B, C = linear(x, self.x_proj.weight).split([self.dt_rank, self.d_state, self.d_state], -1)
        A = -self.A_log.to(torch.promote_types(self.A_log.dtype, torch.float32)).exp()
        return x, linear(step, self.dt_proj.weight, self.dt_proj.bias), A, B, C, self.D

    def _state_to_start_from(self, given: MambaState | None, x: Tensor) -> MambaState:
        shapes = [
            (len(x), self.conv1d.kernel_size[0] - 1, self.d_inner),
            (len(x), self.d_inner, self.d_state),
        ]
        if given is None:
            return MambaState(*(x.new_zeros(shape) for shape in shapes))
        if (found := [tuple(part.shape) for part in given]) != shapes:
            raise UserError(
                f"This Mamba block needs a state of the shapes {shapes}, but got {found}. Pass the state "
                "that it returned for the same batch."
            )
        return MambaState(*given)
