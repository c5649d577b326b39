"""A fitted forecaster's quantiles after the rows that it has seen, as a DataFrame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import Table
from vi2d.data.frames.inputs import Exogenous
from vi2d.data.names import listed
from vi2d.data.readers.panels import WIDE_COLUMN
from vi2d.data.timeline import futures_of
from vi2d.errors import UserError
from vi2d.estimators.history import History
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.levels import MEAN, required
from vi2d.tasks.forecast.notes import closed_notes, unusual_notes, wild_notes, wild_readings
from vi2d.tasks.forecast.planning.explaining import parts_of
from vi2d.tasks.forecast.planning.groups import require_own_ids
from vi2d.tasks.forecast.planning.selection import is_at, present_of
from vi2d.tasks.forecast.planning.series import Histories, SeriesForecasts, SeriesPredictor, label_of
from vi2d.tasks.forecast.planning.totals import Totals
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
    *,
    totals: bool = False,
    explain: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """A row per series and step asked for, with a column per target and level; and what to warn of.

    totals: with rows for those. explain: with a column per target and part of the one level instead.
    """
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
    ids = [key or ("y",) for key in history.series for _ in range(len(tables) // len(steps))]
    series = Histories(ids, tables, ends)
    asked = [*levels, *[MEAN] * (totals and MEAN not in levels)]
    predictor = SeriesPredictor(model, asked, horizon, Processes(), without_inputs=bool(known) and X is None)
    found, has_values = predictor(series), series.has_values(model.learned.targets)
    required(found.values)
    if explain:
        found.parts = parts_of(predictor, series, found.values[..., 0])
    if history.is_updated and not takes_any_column(model):  # those that training met are in the notes
        warnings += wild_notes(wild_readings(seen, found.wild))
    if new := series.at(np.flatnonzero(~has_values.any(1))).panel.ids:
        warnings.append(f"{listed(new)} has no history, so its forecast starts from similar series.")
    is_closed = _at_steps(found.is_empty & has_values[:, None], steps)
    if X is not None:
        warnings += _input_warnings(model, exogenous, X, index[~is_closed.all(1)])
    warnings += closed_notes(int(is_closed.sum()))

    def rows(forecasts: SeriesForecasts, wanted: list[np.ndarray], labels: pd.Index) -> pd.DataFrame:
        values = forecasts.values[..., : len(levels)] if forecasts.parts is None else forecasts.parts
        return pd.DataFrame(
            _at_steps(np.where(forecasts.is_empty[..., None], np.nan, values), wanted), labels
        )

    if totals and (len(history.levels) == 1 or len(tables) > len(steps)):
        raise UserError("totals=True adds up the series of a panel. Index y by (series, ..., time).")
    if MEAN not in asked or not (totals or len(tables) == len(steps) > 1):
        return rows(found, steps, index), warnings
    is_member, summing = is_at(series, present_of(series)), Totals(predictor)
    summing.add(series, found, np.flatnonzero(is_member))
    groups, sums = summing.reconcile()
    if not totals:
        return rows(found, steps, index), warnings
    require_own_ids(ids)
    if others := series.at(np.flatnonzero(~is_member)).panel.ids:
        warnings.append(
            f"The totals leave out {listed(others)}, whose rows end at another time than those of the other "
            "series."
        )
    own, future = steps[is_member.argmax()], futures[is_member.argmax()]
    labels = history.index_for([future[own]] * len(groups), groups.ids)
    return pd.concat([rows(found, steps, index), rows(sums, [own] * len(groups), labels)]), warnings


def _at_steps(values: np.ndarray, steps: list[np.ndarray]) -> np.ndarray:
    """(series, horizon, targets, ...) -> (rows, columns). A table's columns go side by side again."""
    by_series = (
        values.swapaxes(1, 2).reshape(len(steps), -1, *values.shape[1:2], *values.shape[3:]).swapaxes(1, 2)
    )
    kept = np.concatenate([series[own] for series, own in zip(by_series, steps, strict=True)])
    return kept.reshape(len(kept), -1)


def _input_warnings(
    model: BaseForecaster[Any], exogenous: Exogenous, X: pd.DataFrame, index: pd.Index
) -> list[str]:
    """Warnings about the known inputs that X lacks or leaves empty.

    index: the steps that are asked for and open. X may lack rows for some series, but not for all.
    """
    absent, series = exogenous.absent(X, index), list(range(index.nlevels - 1))
    lacking = (
        pd.Series(absent, index).groupby(level=series, sort=False).any()
        if series
        else pd.Series([absent.any()])
    )
    if len(index) and lacking.all():
        raise UserError(
            f"X has no row for {index[absent][0]}. Give {listed(exogenous.inputs.known)} for every step."
        )
    short = [label_of(key if isinstance(key, tuple) else (key,)) for key in lacking.index[lacking]]
    warnings = [f"X lacks rows for {listed(short)}, so the inputs take their usual values there."] * bool(
        short
    )
    index = index[~absent]
    needed = {one.name for one in model.learned.with_role("known") if not one.blank_is_none}
    has_gaps = np.isnan(exogenous.values(X, index)).any(0)
    names = [name for name, gaps in zip(exogenous.names, has_gaps, strict=True) if gaps and name in needed]
    names = list(dict.fromkeys(names + exogenous.new_categories(X, index)))
    return warnings + [f"Empty cells or new categories in {listed(names)} are taken as unknown."] * bool(
        names
    )
