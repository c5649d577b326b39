"""Residual paths in stacks whose stored weights may have been trained without them."""

from collections.abc import Container
from typing import Any

import torch
from torch import Tensor, nn


class MaybeResidual(nn.Module):
    """Takes the form of the weights that it loads: those of a residual stack have the entry `is_residual`.

    A single block is bare, as its paper has it. So are the deeper stacks that earlier releases trained.
    """

    is_residual: Tensor | None

    def set_residual(self, is_residual: bool) -> None:
        device = next(self.parameters()).device
        self.register_buffer("is_residual", torch.tensor(True, device=device) if is_residual else None)

    def follow(self, stored: Container[str], prefix: str) -> None:
        """stored: the names of some weights, among which this module's begin with `prefix`."""
        name, _ = next(self.named_parameters())
        if f"{prefix}{name}" in stored:
            self.set_residual(f"{prefix}is_residual" in stored)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        self.follow(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *rest)
