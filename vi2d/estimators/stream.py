"""Scoring rows in Python as they arrive, through `AnomalyDetector.stream`."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.frames.columns import channels
from vi2d.data.frames.fleets import times_of, with_time_index, without_entities
from vi2d.data.frames.indexing import indexed, of_one_series
from vi2d.data.names import find_names, listed
from vi2d.errors import UserError
from vi2d.runs.saved import upgraded_watch_state
from vi2d.tasks.anomaly.clock import Ticks
from vi2d.tasks.anomaly.events import blame_columns, most_blamed
from vi2d.tasks.anomaly.fleet import Fleet, detectors_of
from vi2d.tasks.anomaly.live.journal import identity_of, locked, read_watch_state, write_watch_state
from vi2d.tasks.anomaly.live.streams import Streams
from vi2d.tasks.anomaly.model import BaseDetector
from vi2d.tasks.anomaly.scorer.readings import Scored

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None


class DetectorStream:
    """Scores rows as they arrive.

    Each row's score depends only on that row and earlier ones. Memory use does not grow over time.
    `AnomalyDetector.stream` starts a stream, and `vi2d.load_stream` opens one that was saved.

    Parameters
    ----------
    model : TaskModel
        A fitted detector's `model_`.

    Attributes
    ----------
    notes : list of str
        With `entity_column`, remarks on machines that were not in the training data.

    Examples
    --------
    >>> import numpy as np, vi2d
    >>> normal = np.random.default_rng(0).normal(size=(300, 3))
    >>> stream = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal).stream()
    >>> stream.push([[0, 0, 0], [0, 30, 0]])["is_anomaly"].tolist()
    [0, 1]
    >>> stream.events["channel_1"].tolist()
    ['channel_2']
    """

    def __init__(self, model: BaseDetector[Any] | Fleet) -> None:
        self.notes: list[str] = []
        self._streams, self._columns = Streams(model, self.notes.append), model.learned.columns
        self._entity = model.config.data.entity_column if isinstance(model, Fleet) else None
        self._is_dated = any(one.clock and one.clock.dated for one in detectors_of(model).values())
        self._names = pd.Index(self._columns).array
        blamed = blame_columns(np.zeros((0, len(self._columns))), self._columns)
        self._header = pd.Index(
            ["entity"] * bool(self._entity) + ["score", "threshold", "is_anomaly", *blamed]
        )

    @property
    def events(self) -> pd.DataFrame:
        """The events so far, with the columns of `predict_events`.

        The latest 10,000 of each machine are kept. An event that is still going on has no `end`.
        """
        return self._streams.events()

    def push(self, rows: Any) -> pd.DataFrame:
        """Score the next rows. If this raises an error, the stream is unchanged.

        A row that arrives late, or repeats a time, is scored on its own and does not change the stream.

        Parameters
        ----------
        rows : DataFrame, list of dicts, or array of (rows, channels)
            One row or many. A single row may also be a Series or a dict. Give the times as the index, or in
            a column or key such as `time`. Rows without times are numbered from the start of the stream.

        Returns
        -------
        DataFrame
            One row for each row given, with `score`, `threshold` and `is_anomaly`. `channel_1` and the
            columns after it name the channels most to blame. With `entity_column`, `entity` names the
            machine. A new machine has no scores until the stream has learned from its first rows.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> stream = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal).stream()
        >>> stream.push(new[0]).columns.tolist()
        ['score', 'threshold', 'is_anomaly', 'channel_1', 'channel_2', 'channel_3']
        """
        frame, names = self._frame(rows), None
        if self._entity and len(frame):
            frame, names = without_entities(frame, self._entity)
        if frame.shape[1] > len(self._columns) or self._entity:
            time = self._streams.model.findings.time
            frame = with_time_index(frame, time, self._columns, self._is_dated)
        if len(frame):
            ticks = Ticks.of(times_of(frame.index))
            scored = self._streams.take(self._values(frame), frame.index, ticks, names).scored
        else:
            scored = Scored.blank((0, len(self._columns)))
        places = most_blamed(scored.blame)
        if self._entity:  # a channel that a machine lacks is not named
            places[np.isnan(np.take_along_axis(scored.blame, places, 1))] = -1
        columns = [scored.scores, scored.thresholds, scored.flags.astype(int), *map(self._named, places.T)]
        entities = [pd.Index(names or [], dtype=self._names.dtype).array] if self._entity else []
        return _assembled(entities + columns, frame.index, self._header)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Save the stream's state, for `vi2d.load_stream` or `vi2d watch --state`.

        Parameters
        ----------
        path : str or path
            A new file, or an earlier state file, which is replaced. The file does not hold the model.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal = np.random.default_rng(0).normal(size=(300, 3))
        >>> vi2d.AnomalyDetector(max_steps=0).fit(normal).stream().save("pump.state").name
        'pump.state'
        """
        with locked(file := Path(path).expanduser()):
            read_watch_state(file, None)  # refuses any other file
            write_watch_state(
                file, identity_of(self._streams.model), self._streams.snapshot(all_events=True), []
            )
        return file

    def _restore(self, path: Path) -> None:
        if (stored := read_watch_state(path, identity_of(self._streams.model))) is None:
            raise UserError(
                f"There is no saved stream in {path}. To start one, use vi2d.load(model).stream()."
            )
        self._streams.restore(upgraded_watch_state(stored.state, stored.format))

    def _named(self, places: np.ndarray) -> Any:
        if len(places) == 1 and places[0] >= 0:  # a slice is several times as quick
            return self._names[places[0] : places[0] + 1].copy()
        return self._names.take(places, allow_fill=True)

    def _frame(self, rows: Any) -> pd.DataFrame:
        count = self._streams.n_rows
        if isinstance(rows, pd.DataFrame) and (self._entity or rows.shape[1] == len(self._columns)):
            return rows
        rows = [rows] if isinstance(rows, Mapping) else rows
        if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
            return self._with_all_keys(
                pd.DataFrame(list(map(dict, rows)), pd.RangeIndex(count, count + len(rows)))
            )
        rows, origin = indexed(rows, for_sktime=False)
        if origin is not None:
            rows = rows if origin.keys else rows.set_axis(rows.index + count)
            return rows if self._entity else of_one_series(rows)
        if isinstance(rows, pd.DataFrame):
            return rows
        if isinstance(rows, pd.Series):
            is_row = len(self._columns) > 1 or rows.index.inferred_type == "string"
            return rows.to_frame().T.infer_objects() if is_row else rows.to_frame().set_axis([0], axis=1)
        values = np.asarray(rows)
        if values.ndim > 2:
            raise UserError("A stream takes one series: a DataFrame or an array of (rows, channels).")
        if values.ndim < 2:
            values = values.reshape((1, -1) if len(self._columns) > 1 else (-1, 1))
        return pd.DataFrame(values, pd.RangeIndex(count, count + len(values)))

    def _with_all_keys(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A key that some rows lack is a missing reading, and so is one that all of these rows lack."""
        found = find_names(self._columns, list(map(str, frame.columns)))
        absent = [name for name, place in zip(self._columns, found, strict=True) if place is None]
        if len(absent) in (0, len(found)):
            return frame
        warnings.warn(f"These rows have no key {listed(absent)}, which counts as missing.", stacklevel=4)
        return frame.reindex(columns=[*frame.columns, *absent])

    def _values(self, frame: pd.DataFrame) -> np.ndarray:
        # The usual case goes first, since the full check takes longer than scoring a row.
        if frame.columns.tolist() == self._columns:
            values = frame.to_numpy()
            if values.dtype.kind == "f" and not np.isinf(values).any():
                return values
        return channels(frame, self._columns).to_numpy()


def _assembled(columns: list[Any], index: pd.Index, header: pd.Index) -> pd.DataFrame:
    """From finished arrays, since the checks of pandas' constructor take a third as long as scoring a row."""
    if create_dataframe_from_blocks is None:
        return pd.DataFrame(dict(zip(header, columns, strict=True)), index, copy=False)
    blocks = [
        (column[None] if isinstance(column, np.ndarray) else column, np.array([place]))
        for place, column in enumerate(columns)
    ]
    return create_dataframe_from_blocks(blocks, index.view(), header.view())
