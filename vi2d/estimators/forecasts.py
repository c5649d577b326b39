"""A fitted forecaster's quantiles after the rows that it has seen, as a DataFrame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import Table
from vi2d.data.files.panels import WIDE_COLUMN
from vi2d.data.names import listed
from vi2d.data.timeline import futures_of
from vi2d.errors import UserError
from vi2d.estimators.exogenous import Exogenous
from vi2d.estimators.history import History
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.levels import required
from vi2d.tasks.forecast.notes import closed_notes, unusual_notes, wild_notes
from vi2d.tasks.forecast.reading import require_values
from vi2d.training.processes import Processes


def takes_any_column(model: BaseForecaster[Any]) -> bool:
    """A model from a wide table knows no column: to it, each one is a series."""
    is_wide = model.learned.target_names == [WIDE_COLUMN] and not model.learned.with_role("past")
    return is_wide and model.config.task.name == "short_forecast"


def target_labels(model: BaseForecaster[Any], history: History, exogenous: Exogenous) -> pd.Index:
    if takes_any_column(model):
        return history.labels
    in_y = [name for name in model.learned.columns if name not in exogenous.names]
    return history.labels[[in_y.index(name) for name in model.learned.target_names]]


def quantile_rows(
    model: BaseForecaster[Any],
    history: History,
    exogenous: Exogenous,
    X: pd.DataFrame | None,
    steps: list[np.ndarray],
    levels: list[float],
) -> tuple[pd.DataFrame, list[str]]:
    """A row per series and step asked for, with a column per target and level; and what to warn of."""
    panel, horizon, known, warnings = history.panel, model.horizon, exogenous.inputs.known, []
    n_own = len(history.labels)
    require_values(panel, list(range(n_own)) if takes_any_column(model) else model.learned.targets)
    futures = futures_of([table.timeline for table in panel.tables], horizon)
    index = history.index_for([future[own] for future, own in zip(futures, steps, strict=True)])
    tables = [model.recent(table, len(table)) for table in panel.tables]
    ends = np.array([len(table) for table in tables])
    # A released program may pass the X of the past again, which says as little as none.
    X = None if X is None or not known or exogenous.absent(X, index).all() else X
    if known and X is None:
        warnings.append(f"No X was given for the future, so this forecast is made without {listed(known)}.")
    elif X is not None:
        if lacking := exogenous.lacking(X):
            raise UserError(f"X lacks the known input {listed(lacking)}. Give it for every step to forecast.")
        ahead = np.full((len(tables) * horizon, len(tables[0].columns)), np.nan)
        ahead[:, [tables[0].columns.index(name) for name in exogenous.names]] = exogenous.values(
            X, history.index_for(futures)
        )
        tables = [
            table.followed_by(Table(own, table.columns, inputs=table.inputs))
            for table, own in zip(tables, np.split(ahead, len(tables)), strict=True)
        ]
    seen = replace(panel, tables=tables)
    warnings += [] if takes_any_column(model) else unusual_notes(model.learned, tables, ends)
    if takes_any_column(model):
        shared, ends = list(range(n_own, len(tables[0].columns))), ends.repeat(n_own)
        tables = [
            replace(table, values=table.values[:, [own, *shared]], columns=model.learned.columns)
            for table in tables
            for own in range(n_own)
        ]
    forecast = model.forecast(tables, levels, Processes(), ends, plain=bool(known) and X is None)
    if not takes_any_column(model):
        # Those that training met are in the estimator's notes.
        warnings += wild_notes(seen, forecast.wild) if history.is_updated else []
    quantiles = np.where(forecast.closed[..., None], np.nan, required(forecast.quantiles))
    quantiles = quantiles.swapaxes(1, 2).reshape(len(steps), -1, horizon, len(levels)).swapaxes(1, 2)
    kept = np.concatenate([series[own] for series, own in zip(quantiles, steps, strict=True)])
    closed = np.isnan(kept[..., 0])
    if X is not None:
        warnings += _input_warnings(model, exogenous, X, index[~closed.all(1)])
    return pd.DataFrame(kept.reshape(len(kept), -1), index), warnings + closed_notes(closed)


def _input_warnings(
    model: BaseForecaster[Any], exogenous: Exogenous, X: pd.DataFrame, index: pd.Index
) -> list[str]:
    """index: the steps that are asked for and open. One that X has no row for is an error."""
    if (absent := exogenous.absent(X, index)).any():
        raise UserError(
            f"X has no row for {index[absent][0]}. Give {listed(exogenous.inputs.known)} for every step."
        )
    needed = {one.name for one in model.learned.with_role("known") if not one.blank_is_none}
    has_gaps = np.isnan(exogenous.values(X, index)).any(0)
    names = [name for name, gaps in zip(exogenous.names, has_gaps, strict=True) if gaps and name in needed]
    names = list(dict.fromkeys(names + exogenous.new_categories(X, index)))
    return [f"Empty cells or new categories in {listed(names)} are taken as unknown."] * bool(names)
