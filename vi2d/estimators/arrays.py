"""Cases that come one array each, as aeon loads those of unequal length."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from vi2d.errors import UserError

_LAYOUT = "Give each case as (channels, steps), or as (steps,) for one channel."


def framed_cases(X: Any) -> Any:
    """Arrays of (channels, steps) or (steps,) as sktime's list of DataFrames. All else stays as it is."""
    holds_objects = isinstance(X, np.ndarray | pd.Series) and X.ndim == 1 and X.dtype == object
    if not (isinstance(X, list | tuple) or holds_objects):
        return X
    if not len(X):
        raise UserError("X holds no cases.")
    if not all(isinstance(case, np.ndarray | list | tuple | pd.Series | torch.Tensor) for case in X):
        return X
    cases = [_as_array(number, case) for number, case in enumerate(X)]
    if odd := next((number for number, case in enumerate(cases) if len(case) != len(cases[0])), None):
        is_turned = len({case.shape[1] for case in cases}) == 1
        raise UserError(
            f"Case 0 has the shape {cases[0].shape} and case {odd} has {cases[odd].shape}, so their channels "
            f"differ. {_LAYOUT}" + " If these are (steps, channels), pass [case.T for case in X]." * is_turned
        )
    return [pd.DataFrame(case.T) for case in cases]


def _as_array(number: int, case: Any) -> np.ndarray:
    try:
        values = np.atleast_2d(np.asarray(case, dtype=float))
    except (TypeError, ValueError):
        raise UserError(f"Case {number} is not numbers in channels of one length. {_LAYOUT}") from None
    if values.ndim > 2 or not values.size:
        raise UserError(f"Case {number} has the shape {np.shape(case)}. {_LAYOUT}")
    return values
