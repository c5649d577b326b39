"""sktime's X as the input columns of a table."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from vi2d.data.cells.sheet import SWITCHES
from vi2d.data.containers import Inputs
from vi2d.data.frames.columns import channel_names
from vi2d.data.names import are_numbered, find_names, listed, numbered
from vi2d.errors import UserError


class JoinedFrames(NamedTuple):
    """A forecaster's y and X, joined into one frame.

    rows: y and X as numbers under the model's names, indexed by time or by (series, ..., time).
    labels: y's own names of its columns.
    """

    rows: pd.DataFrame
    labels: pd.Index
    inputs: Inputs


@dataclass
class Exogenous:
    """The input columns that a forecaster takes in X.

    names: the model's columns that come in X. inputs: their roles and categories.
    """

    names: list[str] = field(default_factory=list)
    inputs: Inputs = field(default_factory=Inputs)

    @classmethod
    def of(cls, X: pd.DataFrame, y: pd.DataFrame, known: list[str] | None, static: list[str] | None) -> Self:
        """X: `named`. Columns of dates, and those with no value beside y, are left out.

        Unless the roles are given, a column is static if no series of a panel sees it change, and else known.
        """
        for name in [*(known or []), *(static or [])]:
            if name not in X:
                raise UserError(
                    f"X has no column {name!r}, which the settings name. Its columns are {listed(list(X))}."
                )
        rows = _at(X, y.index)
        rows = rows[
            [name for name, column in rows.items() if column.dtype.kind not in "mMc" and column.notna().any()]
        ]
        levels = list(range(y.index.nlevels - 1))
        varies = (rows.groupby(level=levels).nunique().max() if levels else rows.nunique()) > 1
        if static is None:
            is_panel = bool(levels) and y.index.droplevel(-1).nunique() > 1
            static = [name for name in rows if is_panel and not varies[name] and name not in (known or [])]
        elif changing := [name for name in static if varies.get(name)]:
            raise UserError(
                f"{listed(changing)} changes within a series, so it is not static. Make it data.known."
            )
        known = [name for name in rows if name not in static and (known is None or name in known)]
        categories = {
            name: sorted(set(_spelled(column.dropna())))
            for name, column in rows.items()
            if column.dtype.kind not in "biuf"
        }
        return cls(list(rows), Inputs(known, [name for name in static if name in rows], categories))

    def beside(
        self, y: pd.DataFrame, X: pd.DataFrame | None, columns: list[str] | None = None
    ) -> JoinedFrames:
        """Join X to y. columns: a trained model's, which y's channels are in the order of."""
        own = (
            channel_names(y.columns)
            if columns is None
            else [name for name in columns if name not in self.names]
        )
        rows = pd.DataFrame(
            np.c_[y.to_numpy(dtype=float), self.values(X, y.index)], y.index, own + self.names
        )
        return JoinedFrames(rows[columns or own + self.names], y.columns, self.inputs)

    def values(self, X: pd.DataFrame | None, index: pd.Index) -> np.ndarray:
        """(rows, names) at these rows of y: NaN for whatever X lacks, and for a category that is new."""
        found = np.full((len(index), len(self.names)), np.nan)
        if X is None:
            return found
        rows = _at(X, index)
        for number, (name, place) in enumerate(zip(self.names, find_names(self.names, list(X)), strict=True)):
            if place is None:
                continue
            column = rows.iloc[:, place]
            if name in self.inputs.categories:
                codes = pd.Index(self.inputs.categories[name]).get_indexer(_spelled(column))
                found[:, number] = np.where((codes < 0) | column.isna(), np.nan, codes)
            else:
                try:
                    found[:, number] = _as_numbers(column)
                except (TypeError, ValueError):
                    raise UserError(
                        f"The column {name!r} of X held numbers in training, but now holds text."
                    ) from None
        return np.where(np.isinf(found), np.nan, found)

    def absent(self, X: pd.DataFrame, index: pd.Index) -> np.ndarray:
        """(rows,): those of y's index that X has no row for."""
        return ~(index if X.index.nlevels > 1 else index.get_level_values(-1)).isin(X.index)

    def lacking(self, X: pd.DataFrame | None) -> list[str]:
        """The known inputs that X has no column for."""
        places = find_names(self.inputs.known, [] if X is None else list(X))
        return [name for name, place in zip(self.inputs.known, places, strict=True) if place is None]

    def new_categories(self, X: pd.DataFrame, index: pd.Index) -> list[str]:
        rows, names = _at(X, index), [name for name in self.inputs.known if name in self.inputs.categories]
        columns = (rows.iloc[:, place].dropna() for place in find_names(names, list(X)))
        return [
            name
            for name, column in zip(names, columns, strict=True)
            if set(_spelled(column)) - {*self.inputs.categories[name]}
        ]


def named(X: pd.DataFrame, taken: list[str]) -> pd.DataFrame:
    """With text for names, which differ from those that y has taken."""
    names = channel_names(X.columns)
    names = numbered("input", len(names)) if are_numbered(names) else names
    return X.set_axis([f"{name} (X)" if name in taken else name for name in names], axis=1)


def _at(X: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """An X that is indexed by time alone holds for every series."""
    if X.index.nlevels not in (1, index.nlevels):
        raise UserError(
            f"X has {X.index.nlevels} index levels, not {index.nlevels}. Index it like y, or by time alone."
        )
    wanted = index if X.index.nlevels > 1 else index.get_level_values(-1)
    return X[~X.index.duplicated()].reindex(wanted).set_axis(index)


def _spelled(column: pd.Series) -> list[str]:
    """As a file would hold them. A whole number reads the same with a point or without."""
    return [
        str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
        for cell in column
    ]


def _as_numbers(column: pd.Series) -> np.ndarray:
    """Yes and no count as they do in a file."""
    if column.dtype.kind not in "biuf":
        column = column.astype(object).map(lambda cell: SWITCHES.get(str(cell).strip().lower(), cell))
    return column.to_numpy(dtype=float, na_value=np.nan)
