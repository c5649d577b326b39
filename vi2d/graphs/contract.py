"""How a task describes the graph that `vi2d export` writes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from vi2d.errors import UserError

Arrays = dict[str, np.ndarray]
Shapes = dict[str, list[int | str]]


class NotExportable(UserError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"This model cannot be exported: {cause} `vi2d predict` and vi2d.load still run it.")


@dataclass
class Trial:
    """A batch of inputs, and the outputs that the model itself gives for it.

    unit: the size by which a difference in an output is judged. It broadcasts to the first output.
    """

    inputs: Arrays
    outputs: Arrays
    unit: np.ndarray | float = 1.0


@dataclass
class Graph:
    """A computation to export, with the inputs on which the exported file is checked.

    compute: from one sample of each input, by name and without a batch axis, to its outputs by name.

    It is run once and recorded. So it may not branch on an input's values, loops over time go through
    `vi2d.ops.loops.recur`, and the size of a free axis may reach neither Python, `reshape` nor `expand`.

    trials: the first one's first sample is the one recorded.
    free_steps: for each input whose first axis after the batch may have any size, that axis' name.
    metadata: JSON, such as the columns' names. outside: what `vi2d predict` does and the graph does not.
    """

    compute: Callable[..., dict[str, Tensor]]
    trials: list[Trial]
    metadata: dict[str, Any]
    outside: list[str]
    free_steps: dict[str, str] = field(default_factory=dict)
