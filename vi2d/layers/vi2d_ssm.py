"""The variable-invariant 2D state-space model: Eq. 18-22 and Appendix A of the VI 2D SSM paper."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from vi2d.layers.mamba import step_projection, undecayed
from vi2d.ops import vi2d_scan
from vi2d.ops.loops import recur


class VI2DSSM(nn.Module):
    """Two coupled states, h_h and h_v, per (channel, feature, mode). No weight depends on the channel.

    A_h and A_v are diagonal, and A_vh = k·(A_h − A_v). Then h_h and h_v − k·h_h evolve apart, so the
    block system of Appendix A is exactly one diagonal scan of twice the modes.
    """

    def __init__(self, width: int, modes: int, step_range: tuple[float, ...], zoh: bool = False) -> None:
        super().__init__()
        self.zoh = zoh
        rank = math.ceil(width / 16)
        rates = torch.arange(1.0, modes + 1)
        self.A_log = undecayed(torch.cat([rates, rates - 0.5]).log().repeat(width, 1))  # A_h, A_v
        self.k = undecayed(torch.empty(modes).uniform_(-0.5, 0.5))
        self.B_field = nn.Parameter(torch.empty(2 * modes).uniform_(-1, 1))  # A_hψ, A_vψ
        self.select = nn.Linear(width, 4 * modes)  # Eq. 22: B_h, B_v, C_h, C_v
        self.step = nn.Sequential(
            nn.Linear(width, rank, bias=False), step_projection(rank, width, *step_range)
        )
        self.D = undecayed(torch.ones(width))

    def forward(self, x: Tensor, pooled: Tensor, field: Tensor) -> Tensor:
        """x: (batch, channels, length, width) -> the same. pooled, field: (batch, length, width)."""
        A, BC, B_field = self.diagonal_form(x)
        delta = self.step(pooled)
        return vi2d_scan(x, field, delta, A, BC, B_field, self.D, zoh=self.zoh, delta_softplus=True)

    def diagonal_form(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A, (B, C) and the field's input vector, for the states (h_h, h_v − k·h_h)."""
        modes = len(self.k)
        # Inputs become (B_h, B_v − k·B_h) and outputs (C_h + k·C_v, C_v). Doing so to the weights is cheap.
        lower = torch.diag(self.k, -modes)
        identity = torch.eye(2 * modes, dtype=lower.dtype, device=lower.device)
        inputs = identity - lower
        basis = torch.block_diag(inputs, identity + lower.T)
        BC = F.linear(x, basis @ self.select.weight, basis @ self.select.bias)
        return -self.A_log.exp(), BC, inputs @ self.B_field

    def with_feedback(self, x: Tensor, pooled: Tensor, shares: Tensor, W_v: Tensor) -> Tensor:
        """Algorithm 1, where the field pools the states of step t − 1. It loops over time in PyTorch.

        shares: (batch, channels, length), each channel's part in the pool. W_v: (width, width).
        A state with decay α takes (1 − α)·γ of the field, where |γ| < 1 and no row of W_v sums to more than 1
        in magnitude. So both modes of Eq. 16 are stable, whatever the weights and the channel count.
        """
        A, BC, B_field = self.diagonal_form(x)
        gamma = torch.tanh(B_field)
        W_v = W_v / W_v.abs().sum(1, keepdim=True).clamp(min=1)
        steps = F.softplus(self.step(pooled))[:, None, :, :, None]

        def advance(
            state: Tensor, x_t: Tensor, BC_t: Tensor, step: Tensor, share: Tensor
        ) -> tuple[Tensor, Tensor]:
            B_t, C_t = BC_t[:, :, None].chunk(2, -1)
            field = W_v @ (share[..., None, None] * state).sum(1, keepdim=True)
            leak = -torch.expm1(step * A)
            gain = -leak / A if self.zoh else step
            state = state + leak * (gamma * field - state) + gain * x_t[..., None] * B_t
            return state, (state * C_t).sum(-1)

        by_time = (one.transpose(1, 2) for one in (x, BC, steps, shares))
        y = recur(advance, x.new_zeros(*x.shape[:2], *A.shape), *by_time)
        return y.transpose(1, 2).contiguous() + self.D * x
