"""The S5 layer (Smith et al., 2023): one diagonal, complex state space shared by all features."""

import math

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.layers.mamba import undecayed
from vi2d.ops.chunked import linear_recurrence
from vi2d.ops.loops import is_exporting, recur


def hippo_frequencies(modes: int) -> Tensor:
    """The positive imaginary parts of the eigenvalues of HiPPO-N of size 2 * modes. Real parts are -1/2."""
    root = torch.sqrt(torch.arange(2 * modes, dtype=torch.float64) + 0.5)
    upper = torch.outer(root, root).triu(1)
    return torch.linalg.eigvalsh(1j * (upper - upper.T))[modes:].to(torch.get_default_dtype())


class S5(nn.Module):
    """The S5 layer: h' = Λh + Bx and y = 2 Re(Ch) + Dx, under an exact zero-order hold. Λ starts as HiPPO-N.

    Parameters
    ----------
    d_model : int
        Features per token.
    d_state : int
        Complex modes, shared by all features. Each stands for a conjugate pair.
    dt_min : float
        The steps Δ start log-uniform between this and `dt_max`.
    dt_max : float
        The upper end of that range.
    bidirectional : bool
        Also run the same dynamics backwards, and let C read both states.

    Examples
    --------
    >>> import torch, vi2d
    >>> vi2d.layers.S5(8, d_state=4)(torch.randn(2, 10, 8)).shape
    torch.Size([2, 10, 8])
    """

    def __init__(
        self,
        d_model: int,
        d_state: int = 64,
        dt_min: float = 0.001,
        dt_max: float = 0.1,
        bidirectional: bool = True,
    ) -> None:
        super().__init__()
        require_positive(d_model=d_model, d_state=d_state, dt_min=dt_min, dt_max=dt_max)
        if dt_min > dt_max:
            raise UserError(f"dt_min ({dt_min}) is above dt_max ({dt_max}): swap them.")
        self.bidirectional = bidirectional
        self.log_damping = undecayed(torch.full((d_state,), math.log(0.5)))
        self.frequency = undecayed(hippo_frequencies(d_state))
        self.log_step = undecayed(torch.empty(d_state).uniform_(math.log(dt_min), math.log(dt_max)))
        # Real and imaginary parts alternate along the state axis. The paper turns Gaussian B and C into
        # HiPPO's unitary eigenbasis, which leaves them Gaussian.
        self.B = undecayed(torch.randn(2 * d_state, d_model) / math.sqrt(2 * d_model))
        self.C = nn.Parameter(
            torch.randn(d_model, 2 * d_state * (1 + bidirectional)) / math.sqrt(4 * d_state)
        )
        self.D = undecayed(torch.rand(d_model))

    def forward(self, x: Tensor, step_scale: Tensor | None = None) -> Tensor:
        """The output, shaped like `x`.

        Parameters
        ----------
        x : tensor of (batch, length, d_model)
            The sequence.
        step_scale : tensor of (batch, length), optional
            Positive factors on Δ.
        """
        dtype = torch.promote_types(self.B.dtype, torch.float32)
        step = self.log_step.to(dtype).exp().expand(1, x.shape[1], -1)
        if step_scale is not None:
            step = step * step_scale[..., None]
        projected = nn.functional.linear(x, self.B).to(dtype).unflatten(-1, (-1, 2))
        states = (self._states_by_rotation if is_exporting() else self._states)(step, projected)
        # C holds the conjugate, so that Re(Ch) is one real product.
        y = nn.functional.linear((2 * states.flatten(-2)).to(x.dtype), self.C)
        return torch.addcmul(y, self.D, x)

    def _states(self, step: Tensor, projected: Tensor) -> Tensor:
        """projected: Bx, (batch, length, modes, 2) -> the same, with twice the modes if bidirectional."""
        decay, gain = self._hold(step)
        inflow = gain * torch.view_as_complex(projected)
        states = linear_recurrence(decay, inflow)
        if self.bidirectional:
            states = torch.cat([states, linear_recurrence(decay.flip(1), inflow.flip(1)).flip(1)], dim=-1)
        return torch.view_as_real(states)

    def _states_by_rotation(self, step: Tensor, projected: Tensor) -> Tensor:
        """`_states` in real numbers: a complex factor is a 2 × 2 matrix."""
        real, imaginary = self._eigenvalues(step.dtype)
        change = _as_matrix(*_expm1(step * real, step * imaginary))
        inverse = _as_matrix(real, -imaginary) / (real**2 + imaginary**2)[:, None, None]
        decay, inflow = change + torch.eye(2), change @ inverse @ projected[..., None]

        def advance(state: Tensor, decay_t: Tensor, inflow_t: Tensor) -> tuple[Tensor, Tensor]:
            state = decay_t @ state + inflow_t
            return state, state

        start = torch.zeros_like(inflow[:, 0])
        states = recur(advance, start, decay, inflow)
        if self.bidirectional:
            states = torch.cat([states, recur(advance, start, decay.flip(1), inflow.flip(1)).flip(1)], dim=2)
        return states[..., 0]

    def _hold(self, step: Tensor) -> tuple[Tensor, Tensor]:
        """exp(ΔΛ) and (exp(ΔΛ) - 1) / Λ."""
        real, imaginary = self._eigenvalues(step.dtype)
        change = torch.complex(*_expm1(step * real, step * imaginary))
        return change + 1, change * torch.complex(real, imaginary).reciprocal()

    def _eigenvalues(self, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        return -self.log_damping.to(dtype).exp(), self.frequency.to(dtype)


def _expm1(real: Tensor, angle: Tensor) -> tuple[Tensor, Tensor]:
    """The two parts of exp(real + i·angle) - 1, from real functions that stay exact for tiny steps."""
    shrink, cos_less_one = torch.expm1(real), -2 * torch.sin(angle / 2).square()
    return shrink + (shrink + 1) * cos_less_one, (shrink + 1) * torch.sin(angle)


def _as_matrix(real: Tensor, imaginary: Tensor) -> Tensor:
    return torch.stack([real, -imaginary, imaginary, real], -1).unflatten(-1, (2, 2))
