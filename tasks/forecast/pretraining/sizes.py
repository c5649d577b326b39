"""The `sizes.*` keys of pretraining."""

from dataclasses import dataclass
from typing import Any

from vi2d.errors import UserError, require_positive


@dataclass(frozen=True)
class Sizes:
    """The sizes of the pretrained network.

    width, depth: the backbone's, which has no blocks at a depth of 0. hidden: the head's.
    """

    width: int = 48
    depth: int = 3
    hidden: int = 128

    def __post_init__(self) -> None:
        require_positive(**{"sizes.width": self.width, "sizes.hidden": self.hidden})
        if self.depth < 0:
            raise UserError(f"sizes.depth must be at least 0, but is {self.depth}.")

    @property
    def backbone_options(self) -> dict[str, Any]:
        return {"width": self.width, "depth": self.depth, "scale_free": True}
