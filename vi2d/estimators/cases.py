"""What the estimators of whole cases share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pandas as pd

from vi2d.data import Cases
from vi2d.data.frames.columns import channel_names, channels
from vi2d.data.readers.cases import without_padding
from vi2d.errors import UserError
from vi2d.estimators.base import SHARED_TAGS
from vi2d.tasks.classification.cases import leaked_channel

Inner: TypeAlias = np.ndarray | pd.DataFrame | list[pd.DataFrame]

CASE_TAGS = {
    **SHARED_TAGS,
    "X_inner_mtype": ["df-list", "numpy3D", "pd-multiindex"],
    "capability:unequal_length": True,
}


def as_cases(X: Inner, wanted: list[str] | None = None) -> Cases:
    """sktime's X as cases. wanted: the channels of a trained model."""
    if isinstance(X, np.ndarray):
        rows = pd.DataFrame(X.transpose(0, 2, 1).reshape(-1, X.shape[1]))
        owners = np.arange(len(X)).repeat(X.shape[2])
    else:
        rows = pd.concat(X, keys=range(len(X))) if isinstance(X, list) else X
        owners = rows.index.get_level_values(0).factorize()[0]
        if isinstance(X, list) and any(case.shape[1] != rows.shape[1] or case.empty for case in X):
            raise UserError("Every case needs at least one row, and the same columns as the others.")
        channels(rows[owners == 0].droplevel(0), wanted)  # a time column shows only within one case
    rows = channels(rows, wanted)
    values = rows.to_numpy()[np.argsort(owners, kind="stable")]
    cases = np.split(values, np.bincount(owners).cumsum()[:-1])
    return Cases(list(map(without_padding, cases)), wanted or channel_names(rows.columns))


def in_order_of_cases(X: object, y: object) -> object:
    """Answers that are indexed by the cases' ids go with those cases, in whatever order they come."""
    if not isinstance(X, pd.DataFrame) or X.index.nlevels != 2 or not isinstance(y, pd.Series | pd.DataFrame):
        return y
    ids = X.index.get_level_values(0).unique()
    is_unnamed_count = y.index.name is None and y.index.equals(pd.RangeIndex(len(y)))  # merely positions
    has_ids = len(y) == len(ids) and y.index.nlevels == 1 and ids.isin(y.index).all()
    return y.loc[ids] if has_ids and not is_unnamed_count else y


def checked_answers(y: object, noun: str) -> object:
    """One label or target per case, as sktime takes them."""
    is_sequence = isinstance(y, list | tuple | pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    # As objects, since among text NumPy would spell a NaN out.
    if (is_sequence or isinstance(y, np.ndarray | pd.DataFrame)) and pd.isna(np.asarray(y, object)).any():
        raise UserError(f"Some cases have no {noun}. Give each its {noun}, or leave them out.")
    return np.asarray(y) if is_sequence else y


def refuse_leak(cases: Cases, y: np.ndarray, noun: str) -> None:
    if y.dtype.kind in "biuf" and (name := leaked_channel(cases.values, cases.columns, y)) is not None:
        raise UserError(f"The column {name!r} is the {noun} itself. Drop it from X.")


@contextmanager
def warning_of() -> Iterator[list[str]]:
    """Yields a list for notes, and raises each as a warning afterwards."""
    notes: list[str] = []
    yield notes
    for note in notes:
        warnings.warn(note, stacklevel=3)


@contextmanager
def keeping_search_state(estimator: object) -> Iterator[None]:
    """sktime's reset deletes this, and the searches of scikit-learn 1.9 fail if it is gone afterwards."""
    lent = {name: value for name, value in vars(estimator).items() if name == "_parent_callback_ctx"}
    try:
        yield
    finally:
        vars(estimator).update(lent)
