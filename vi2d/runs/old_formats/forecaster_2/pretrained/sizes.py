"""The `sizes.*` keys of pretraining."""

from dataclasses import dataclass
from typing import Any

from vi2d.errors import UserError, require_positive

SHOWN = 128  # the steps of each view that the backbone reads


@dataclass(frozen=True)
class Sizes:
    """width, depth, patch: the backbone's. With a depth of 0, its patches reach the head as they are."""

    width: int = 32
    depth: int = 2
    patch: int = 4
    hidden: int = 128

    def __post_init__(self) -> None:
        require_positive(width=self.width, patch=self.patch, hidden=self.hidden)
        if self.depth < 0 or SHOWN % self.patch:
            raise UserError(f"sizes.depth must be at least 0, and sizes.patch has to divide {SHOWN}.")

    @property
    def backbone_options(self) -> dict[str, Any]:
        return {
            "width": self.width,
            "depth": max(1, self.depth),
            "patch": self.patch,
            "branches": ("long", "short"),
        }
