"""A label means the same however an array types it: 1, 1.0, "1" and b"1" are one class."""

from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.cells.labels import as_texts, spelled_alike
from vi2d.errors import UserError


def typed_alike(y: Any) -> Any:
    """Each class as it first appears in its column. Types that cannot be sorted together become text."""
    if isinstance(y, pd.DataFrame):
        return y.apply(lambda column: typed_alike(column.to_numpy()) if column.dtype.kind == "O" else column)
    if not isinstance(y, np.ndarray) or y.dtype.kind not in "OUS" or not y.size:
        return y
    if y.ndim == 2:
        return np.stack([typed_alike(column) for column in y.T], axis=1)
    texts = spelled_alike(as_texts(y))
    first: dict[str, Any] = {}
    labels = [first.setdefault(text, label) for text, label in zip(texts, y, strict=True)]
    try:
        sorted(first.values())
    except TypeError:
        labels = list(texts)
    return np.fromiter(labels, y.dtype)


def accuracy(truth: Any, predicted: Any) -> float:
    """Both are (cases,) or (cases, columns), where a case counts if all of its columns are right."""
    truth, predicted = (np.asarray(one).reshape(len(one), -1) for one in (truth, predicted))
    if truth.shape != predicted.shape:
        raise UserError(
            f"y has the shape {truth.shape}, but the predictions {predicted.shape}. Give one label per case."
        )
    texts = np.reshape(spelled_alike(as_texts([*truth.flat, *predicted.flat])), (2, *truth.shape))
    are_equal = truth.astype(object) == predicted.astype(object)  # as True is to 1
    return float((are_equal | (texts[0] == texts[1])).all(1).mean())
