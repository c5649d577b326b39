"""What `AnomalyDetector.stream` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vi2d.errors import UserError
from vi2d.estimators.columns import channels
from vi2d.estimators.frames import indexed, of_one_series
from vi2d.tasks.anomaly.events import blame_columns, event_table, most_blamed
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.scorer.scoring import Scored
from vi2d.tasks.anomaly.stream import Stream

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None


def times_of(index: pd.Index) -> pd.Index | None:
    """Only dates show a gap: row numbers may start again at any time."""
    return index if isinstance(index, pd.DatetimeIndex) and not index.hasnans else None


class DetectorStream:
    """Scores each row from itself and the rows before it, in memory that does not grow.

    `AnomalyDetector.stream` makes one.

    Parameters
    ----------
    model : TaskModel
        A fitted detector's `model_`.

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

    def __init__(self, model: Detector) -> None:
        self._stream, self._columns, self._count = Stream(model), model.learned.columns, 0
        self._names = pd.Index(self._columns).array
        blamed = blame_columns(np.zeros((0, len(self._columns))), self._columns)
        self._header = pd.Index(["score", "threshold", "is_anomaly", *blamed])

    @property
    def events(self) -> pd.DataFrame:
        """As `predict_events`, up to the latest 10,000. An event that is still open has no end."""
        return event_table(self._stream.events, self._columns)

    def push(self, rows: Any) -> pd.DataFrame:
        """Score the next rows. After an error the stream is as it was.

        Parameters
        ----------
        rows : DataFrame or array of (rows, channels)
            One or many; a single row also as a Series or a dict. Those without an index are numbered from the
            stream's start.

        Returns
        -------
        DataFrame
            `score`, `threshold`, `is_anomaly`, `channel_1` and so on, under the rows' index.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> stream = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal).stream()
        >>> stream.push(new[0]).columns.tolist()
        ['score', 'threshold', 'is_anomaly', 'channel_1', 'channel_2', 'channel_3']
        """
        frame = self._frame(rows)
        values = self._values(frame)
        if len(frame):
            scored, _ = self._stream.take(values, frame.index, times_of(frame.index))
        else:
            scored = Scored(np.zeros(0), np.zeros(0), values)
        self._count += len(frame)
        blamed = (self._named(places) for places in most_blamed(scored.blame).T)
        columns = [scored.scores, scored.thresholds, scored.flags.astype(int), *blamed]
        return _assembled(columns, frame.index, self._header)

    def _named(self, places: np.ndarray) -> Any:
        is_single = len(places) == 1  # a slice is several times as quick
        return self._names[places[0] : places[0] + 1].copy() if is_single else self._names.take(places)

    def _frame(self, rows: Any) -> pd.DataFrame:
        if isinstance(rows, pd.DataFrame) and rows.shape[1] == len(self._columns):
            return rows
        rows, origin = indexed(rows, for_sktime=False)
        if origin is not None:
            return of_one_series(rows) if origin.keys else rows.set_axis(rows.index + self._count)
        if isinstance(rows, pd.DataFrame):
            return rows
        if isinstance(rows, pd.Series):
            is_row = len(self._columns) > 1 or rows.index.inferred_type == "string"
            return rows.to_frame().T.infer_objects() if is_row else rows.to_frame().set_axis([0], axis=1)
        if isinstance(rows, Mapping):
            return pd.DataFrame(rows, [self._count])
        values = np.asarray(rows)
        if values.ndim > 2:
            raise UserError("A stream takes one series: a DataFrame or an array of (rows, channels).")
        if values.ndim < 2:
            values = values.reshape((1, -1) if len(self._columns) > 1 else (-1, 1))
        return pd.DataFrame(values, pd.RangeIndex(self._count, self._count + len(values)))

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
