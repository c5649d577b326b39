"""What scoring keeps of earlier rows, so that a series may arrive in pieces."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import DTypeLike


class State(dict[str, np.ndarray]):
    """Named arrays whose size never grows. Scoring writes to them."""

    @classmethod
    def copied(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls({name: array.copy() for name, array in arrays.items()})

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        """At the start of a series it holds zeros."""
        if name not in self:
            self[name] = np.zeros(shape, dtype)
        return self[name]

    def before(self, name: str, rows: np.ndarray, count: int) -> np.ndarray:
        """`rows` with the `count` rows before them in front."""
        joined = np.concatenate([self.array(name, (count, *rows.shape[1:]), rows.dtype), rows])
        self[name] = joined[len(rows) :].copy()
        return joined
