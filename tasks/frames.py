"""The tables of predictions that users get."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

ROUNDED = "rounded"  # in a table's `attrs`: the columns that a sheet shows with ten significant digits


def frame(columns: Iterable[tuple[str, Any]]) -> pd.DataFrame:
    """A name that is taken, as when a user's channel is called "time", gets underscores added."""
    named: dict[str, Any] = {}
    for name, values in columns:
        while name in named:
            name += "_"
        named[name] = values
    return pd.DataFrame(named)
