"""`vi2d.AnomalyDetector`, the sktime estimator that finds anomalies."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from sktime.detection.base import BaseDetector

from vi2d.data.frames.columns import channels, require_oldest_first
from vi2d.data.frames.fleets import Machines
from vi2d.errors import UserError, require_choice
from vi2d.estimators.base import SHARED_TAGS, Device, Folder, Part, TaskEstimator, tiny
from vi2d.estimators.frames import takes_frames
from vi2d.estimators.old_pickles import stand_in_for_removed_classes
from vi2d.estimators.stream import DetectorStream
from vi2d.runs.keys import flatten
from vi2d.runs.resolve import resolve
from vi2d.tasks.anomaly import teaching
from vi2d.tasks.anomaly.events import with_entities
from vi2d.tasks.anomaly.fleet import Fleet, ScoredTable, detectors_of, judge, trainable, with_columns
from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.anomaly.vus import events_of

stand_in_for_removed_classes("anomaly")


@takes_frames(
    "rows",
    "fit",
    "update",
    "predict",
    "predict_events",
    "predict_scores",
    "predict_segments",
    "transform",
    "transform_scores",
    "blame",
    "mark_normal",
)
class AnomalyDetector(TaskEstimator, BaseDetector):
    """Learns what is normal from rows without labels, and then finds the anomalies in new rows.

    Each row gets a score, and is flagged if the score is above a threshold. This is an sktime detector.
    `predict(X)` gives the positions of the flagged rows in the column `ilocs`, and `predict_scores(X)` gives
    their scores. `transform_scores(X)` gives the score of every row.

    These methods work in hindsight, so a row's score may use later rows. To score rows as they arrive, use
    `stream`.

    Parameters
    ----------
    window : int, optional
        The number of rows that the network reads at once. The default is 100.
    false_alarm_rate : float, optional
        The share of normal rows that may be flagged. The default is 0.01.
    entity_column : str, optional
        For a table with the rows of several machines, the column or index level that names the machine.
        Each machine gets its own model and threshold. The times may be the index or a column.
    backbone : str or type, optional
        The network that reads the series. Give a name from `list_backbones()`, a `Backbone` subclass, or
        its import path. The default is "vi2d_causal".
    head : str or type, optional
        The layers that turn the backbone's output into the answer. Give the name of a built-in head, a
        PyTorch module class, or its import path. Each task has its own default.
    preset : str, optional
        "paper" uses the sizes, head and training of the backbone's paper. "bare" trains the backbone and the
        head alone, with the same settings for every backbone, so that backbones can be compared fairly.
    max_steps : int, optional
        An upper limit on the number of training steps. With 0, no network is trained, and the scores are
        purely statistical.
    epochs : int, optional
        The number of passes over the training data. By default it depends on the size of the data.
    batch_size : int, optional
        The number of samples in a batch, over all processes. By default it depends on the size of the data.
    lr : float, optional
        The peak learning rate of the optimiser, AdamW. Each task has its own default.
    pretrained : str or path, optional
        A trained backbone to start from, such as a run's folder. It takes the same paths as `load_backbone`.
    freeze : bool, optional
        If true, the pretrained backbone is not trained further.
    random_state : int, optional
        The random seed. The default is 0.
    device : str or torch.device, optional
        "cpu", "cuda" or "mps". The default is CUDA if it is available, and otherwise the CPU.
    settings : dict, optional
        Any other keys of the command line, dotted or nested, such as `{"task.smoothing": 0}`.

    Attributes
    ----------
    model_ : TaskModel
        The trained PyTorch module.
    notes_ : list of str
        What `fit` noticed about the data and the training.

    Examples
    --------
    >>> import numpy as np, vi2d
    >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
    >>> new[50, 2] = 30
    >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
    >>> int(detector.transform_scores(new).idxmax())
    50
    """

    _tags: ClassVar[dict[str, Any]] = {
        **SHARED_TAGS,
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
    }
    _data_keys = ("data.entity_column",)
    entity_column: str | None = None  # for a pickle from before there was this argument

    def __init__(
        self,
        *,
        window: int | None = None,
        false_alarm_rate: float | None = None,
        entity_column: str | None = None,
        backbone: Part = None,
        head: Part = None,
        preset: str | None = None,
        max_steps: int | None = None,
        epochs: int | None = None,
        batch_size: int | None = None,
        lr: float | None = None,
        pretrained: Folder | None = None,
        freeze: bool | None = None,
        random_state: int | None = None,
        device: Device = None,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.window, self.false_alarm_rate, self.entity_column = window, false_alarm_rate, entity_column
        self.backbone, self.head, self.preset, self.settings = backbone, head, preset, settings
        self.max_steps, self.epochs, self.batch_size, self.lr = max_steps, epochs, batch_size, lr
        self.pretrained, self.freeze, self.random_state, self.device = (
            pretrained,
            freeze,
            random_state,
            device,
        )
        super().__init__()

    @property
    def threshold_(self) -> Any:
        """The threshold at the start of each series or stream. From there it adapts to the scores.

        With `entity_column`, this is a Series with one threshold per machine.
        """
        thresholds = {name: one.learned.threshold for name, one in detectors_of(self.model_).items()}
        return thresholds[None] if None in thresholds else pd.Series(thresholds, name="threshold")

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what is normal. `notes_` names any rows that were left out as faults.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            Mostly normal rows, oldest first. NaN is a missing reading.
        y : ignored
            It is accepted only because sktime passes it.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal).threshold_ > 0
        True
        """
        self.reset()
        return super().fit(X, y)

    def update(self, X: Any, y: Any = None) -> Self:
        """Train again from the start, on the earlier rows and the new ones together.

        A loaded detector cannot do this, because the training rows are not saved.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            The new rows. A row replaces an earlier one that has the same index label. An array is appended
            to the earlier rows. So is a DataFrame whose row numbers start again, as those of a second
            file do.
        y : ignored
            It is accepted only because sktime passes it.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
        >>> detector.update(new) is detector
        True
        """
        self.check_is_fitted()
        if not hasattr(self, "_rows"):
            raise UserError(
                "A loaded detector does not hold its training rows, so it cannot train again. Call `fit` "
                "with all the rows; to score new rows, `predict` is enough."
            )
        if column := self._entity_column:
            return self.fit(_with_later_rows(self._rows, self._check_X(X), column))
        new, known = self._check_X(X).set_axis(self._rows.columns, axis=1), self._rows
        if isinstance(X, np.ndarray) or _is_numbered_afresh(new, known):
            return self.fit(pd.concat([known, new], ignore_index=True))
        return self.fit(pd.concat([known[~known.index.isin(new.index)], new]).sort_index(kind="stable"))

    def mark_normal(self, X: Any) -> Self:
        """Mark these rows as a false alarm, so that similar rows are no longer flagged.

        Other faults are still found. The change applies at once, also to open streams. `save` keeps it, but
        `fit` and `update` forget it.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            The rows of the false alarm, oldest first, with the columns of `fit`.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> new[[50, 100], 2] = 30
        >>> detector = vi2d.AnomalyDetector(max_steps=0).fit(normal).mark_normal(new[50:51])
        >>> int(detector.transform(new).loc[100, "labels"])
        0
        """
        self.check_is_fitted()
        detectors = detectors_of(self.model_)
        tables = self._machines(self._check_X(X)).tables(self.model_.learned.columns)
        for name in tables.keys() - {None}:
            require_choice("entity", name, list(detectors))
        for name, table in tables.items():
            teaching.mark_normal(detectors[name], with_columns(table, detectors[name].learned.columns))
        return self

    def set_false_alarm_rate(self, rate: float) -> Self:
        """Change the false alarm rate. This moves the threshold, and needs no new training.

        Parameters
        ----------
        rate : float
            The share of normal rows that may be flagged, up to 0.5.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> detector = vi2d.AnomalyDetector(max_steps=0).fit(np.random.default_rng(0).normal(size=(900, 3)))
        >>> detector.threshold_ < detector.set_false_alarm_rate(0.001).threshold_
        True
        """
        self.check_is_fitted()
        teaching.set_false_alarm_rate(self.model_, rate)
        others = {key: x for key, x in flatten(self.settings or {}).items() if key != "task.false_alarm_rate"}
        self.false_alarm_rate, self.settings = rate, self.settings and others
        return self

    def blame(self, X: Any) -> pd.DataFrame:
        """Split each row's score among the channels.

        The result has one column per channel, and each of its rows adds up to that row's score.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            The rows to score, oldest first, with the columns of `fit`.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> new[50, 2] = 30
        >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
        >>> int(detector.blame(new).loc[50].idxmax())
        2
        """
        rows, scored = self._checked_and_scored(X)
        return pd.DataFrame(scored.blame, rows.index, self._machines(rows).rows.columns)

    def predict_events(self, X: Any) -> pd.DataFrame:
        """List the events, oldest first. An event is a run of flagged rows.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            The rows to score, oldest first, with the columns of `fit`.

        Returns
        -------
        DataFrame
            One row per event. `start`, `end` and `peak` are the index labels of its first row, its last row
            and its row with the highest score. `score` is that highest score. `channel_1` is the channel
            most to blame, `share_1` is its share of the blame, and so on.

            `reason` says why the event ended. It is "recovered" if the readings returned to normal,
            "settled" if the change became the new normal, and "gap" if the readings stopped coming.

            With `entity_column`, the events are listed machine by machine, and `entity` names the machine.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> new[50, 2] = 30
        >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
        >>> detector.predict_events(new).nlargest(1, "score")[["peak", "channel_1"]].to_numpy().tolist()
        [[50, 'channel_3']]
        """
        self.check_is_fitted()
        rows, positions = machines = self._machines(self._check_X(X))
        found = self._judged(machines)
        return with_entities({name: judged.events(rows.index[positions[name]]) for name, judged in found})

    def stream(self) -> DetectorStream:
        """Start a new stream, which scores rows as they arrive. It begins where the training rows end.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> new[50, 2] = 30
        >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
        >>> int(detector.stream().push(new).loc[50, "is_anomaly"])
        1
        """
        self.check_is_fitted()
        return DetectorStream(self.model_)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Return each event as an interval of row positions, in the column `ilocs`. The end is excluded.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            The rows to score, oldest first, with the columns of `fit`.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> new[50, 2] = 30
        >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
        >>> any(50 in segment for segment in detector.predict_segments(new)["ilocs"])
        True
        """
        if self._entity_column:
            raise UserError(
                "With several machines, the rows of one event may not be next to each other. Use "
                "predict_events."
            )
        starts, stops = events_of(self._checked_and_scored(X)[1].flags).T
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_arrays(starts, stops, closed="left")})

    def predict_points(self, X: Any) -> pd.DataFrame:
        """Return the positions of the flagged rows, in the column `ilocs`. This is the same as `predict`.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            The rows to score, oldest first, with the columns of `fit`.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> new[50, 2] = 30
        >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
        >>> 50 in detector.predict_points(new)["ilocs"].tolist()
        True
        """
        return self.predict(X)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Call `fit` and then `transform` on the same rows.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            Mostly normal rows, oldest first, to learn from and to flag.
        y : ignored
            It is accepted only because sktime passes it.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> vi2d.AnomalyDetector(window=20, max_steps=2).fit_transform(normal).shape
        (200, 1)
        """
        return self.fit(X, y).transform(X)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the column `labels`, which is 1 for each flagged row of `X` and 0 for the others.

        Parameters
        ----------
        X : DataFrame or array of (rows, channels)
            The rows to score, oldest first, with the columns of `fit`.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
        >>> new[50, 2] = 30
        >>> detector = vi2d.AnomalyDetector(window=20, max_steps=2).fit(normal)
        >>> int(detector.transform(new).loc[50, "labels"])
        1
        """
        rows, scored = self._checked_and_scored(X)
        return pd.DataFrame({"labels": scored.flags.astype("int64")}, rows.index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [tiny(window=2), tiny(window=3, false_alarm_rate=0.2, head="linear")]

    @property
    def _entity_column(self) -> str | None:
        return self._keys().get("data.entity_column")

    def _check_X(self, X: Any) -> pd.DataFrame:
        if self._entity_column:
            if not isinstance(X, pd.DataFrame):
                raise UserError(
                    f"A fleet's rows come as a DataFrame with the column {self._entity_column!r}."
                )
            return X
        index = getattr(X, "index", None)
        if isinstance(index, pd.MultiIndex) or isinstance(X, list) or getattr(X, "ndim", 0) > 2:
            raise UserError(
                "A detector takes one series: a DataFrame or an array of (rows, channels). For several "
                "machines, give it an entity_column."
            )
        if isinstance(index, pd.Index):
            require_oldest_first(index)
        rows = (
            pd.DataFrame(X) if isinstance(X, pd.DataFrame | pd.Series | np.ndarray) else super()._check_X(X)
        )
        return channels(rows, self.model_.learned.columns if self.is_fitted else None)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        keys, tables = {**self._keys(), "task.name": "anomaly"}, self._machines(X).tables()
        if None in tables:
            self._train(keys, tables[None])
        else:
            detectors, notes = {}, list[str]()
            for name, table in trainable(tables, resolve(keys)[0].task, notes).items():
                self._train(keys, table)
                detectors[name] = self.model_
                notes += [f"{name}: {note}" for note in self.notes_]
            self.model_, self.notes_ = Fleet(detectors), notes
        self._rows = X
        return self

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"ilocs": np.flatnonzero(self._score(X).flags)})

    def _predict_scores(self, X: pd.DataFrame) -> pd.Series:
        scored = self._score(X)
        return pd.Series(scored.scores[scored.flags], name="score")

    def _transform_scores(self, X: pd.DataFrame) -> pd.Series:
        return pd.Series(self._score(X).scores, X.index, name="score")

    def _checked_and_scored(self, X: Any) -> tuple[pd.DataFrame, Scored]:
        self.check_is_fitted()
        return (rows := self._check_X(X)), self._score(rows)

    def _score(self, rows: pd.DataFrame) -> Scored:
        machines, columns = self._machines(rows), self.model_.learned.columns
        whole = Scored.blank(machines.rows.shape)
        for name, (_, table, scored) in self._judged(machines):
            if name is None:
                return scored
            whole.fill(machines.positions[name], np.array(list(map(columns.index, table.columns))), scored)
        return whole

    def _judged(self, machines: Machines) -> list[tuple[Any, ScoredTable]]:
        notes: list[str] = []
        found = list(judge(self.model_, machines.tables(self.model_.learned.columns), notes))
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return found

    def _machines(self, rows: pd.DataFrame) -> Machines:
        """A lone machine is named None."""
        if not len(rows):
            raise UserError("There are no rows. Give at least one.")
        if not (column := self._entity_column):
            return Machines(rows, {None: np.arange(len(rows))})
        if not self.is_fitted:
            return Machines.of(rows, column, None, None)
        return Machines.of(rows, column, self.model_.learned.columns, self.model_.findings.time)


def _with_later_rows(known: pd.DataFrame, new: pd.DataFrame, column: str) -> pd.DataFrame:
    """Of a fleet. A new row replaces the one with its machine and its date."""
    is_dated = isinstance(Machines.of(new, column, None, None).rows.index, pd.DatetimeIndex)
    both = pd.concat([known, new], ignore_index=is_integer_dtype(new.index))
    if not is_dated:
        return both
    rows, positions = Machines.of(both, column, None, None)
    kept = [at[~rows.index[at].duplicated(keep="last")] for at in positions.values()]
    return both.iloc[np.sort(np.concatenate(kept))]


def _is_numbered_afresh(new: pd.DataFrame, known: pd.DataFrame) -> bool:
    """Whether the new rows' labels say nothing of their place. A table that has grown repeats its rows."""
    if not (is_integer_dtype(new.index) and is_integer_dtype(known.index)):
        return new.index.inferred_type != known.index.inferred_type
    return bool(new.index[0] <= known.index[0]) and not new.iloc[: len(known)].equals(known.iloc[: len(new)])
