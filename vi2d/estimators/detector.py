"""`vi2d.AnomalyDetector`."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.detection.base import BaseDetector

from vi2d.data import Table
from vi2d.errors import UserError
from vi2d.estimators.base import SHARED_TAGS, Folder, Part, TaskEstimator, tiny
from vi2d.estimators.columns import channel_names, channels, require_oldest_first
from vi2d.tasks.anomaly.vus import events_of
from vi2d.training.processes import Processes


class AnomalyDetector(TaskEstimator, BaseDetector):
    """Learns what is normal from one series, then scores and flags each row of another. It reads no labels.

    `predict` gives the flagged rows' positions, `transform` a 0 or 1 per row, `transform_scores` a score per
    row, `predict_segments` the runs of flagged rows, and `blame` each channel's part of each score.

    window: the rows that the network reads at once.
    false_alarm_rate: the share of normal rows that the threshold lets through as alarms.
    settings: any other key of the command line, such as {"task.smoothing": 0}.
    An argument that is None takes the command line's default.

    >>> import numpy as np
    >>> from vi2d import AnomalyDetector
    >>> normal, new = np.random.default_rng(0).normal(size=(2, 200, 3))
    >>> new[50, 2] = 30
    >>> detector = AnomalyDetector(window=20, max_steps=2).fit(normal)
    >>> int(detector.transform_scores(new).idxmax()), int(detector.blame(new).loc[50].idxmax())
    (50, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        **SHARED_TAGS,
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
    }

    def __init__(
        self,
        *,
        window: int | None = None,
        false_alarm_rate: float | None = None,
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
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.window, self.false_alarm_rate = window, false_alarm_rate
        self.backbone, self.head, self.preset, self.settings = backbone, head, preset, settings
        self.max_steps, self.epochs, self.batch_size, self.lr = max_steps, epochs, batch_size, lr
        self.pretrained, self.freeze, self.random_state = pretrained, freeze, random_state
        super().__init__()

    @property
    def threshold_(self) -> float:
        """Rows that score above it are flagged."""
        return self.model_.learned.threshold

    def fit(self, X: Any, y: Any = None) -> Self:
        """X: normal rows, oldest first. The last fifth sets the threshold."""
        self.reset()
        return super().fit(X, y)

    def update(self, X: Any, y: Any = None) -> Self:
        """Train anew on the earlier rows and these, which must be normal too."""
        self.check_is_fitted()
        if not hasattr(self, "_rows"):
            raise UserError(
                "A loaded detector does not hold its training rows, so it cannot train anew. Call `fit` "
                "with all the rows; to score new rows, `predict` is enough."
            )
        new, known = self._check_X(X).set_axis(self._rows.columns, axis=1), self._rows
        if isinstance(X, np.ndarray):
            return self.fit(np.concatenate([known, new]))
        return self.fit(pd.concat([known[known.index < new.index[0]], new]))

    def blame(self, X: Any) -> pd.DataFrame:
        """(rows, channels): each channel's part of each row's score. A row adds up to its score."""
        self.check_is_fitted()
        rows = self._check_X(X)
        return pd.DataFrame(self._score(rows)[1], rows.index, rows.columns)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Each run of flagged rows, as an interval of positions that excludes its end."""
        self.check_is_fitted()
        starts, stops = events_of(self._score(self._check_X(X))[0] > self.threshold_).T
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_arrays(starts, stops, closed="left")})

    def predict_points(self, X: Any) -> pd.DataFrame:
        """The same as `predict`."""
        return self.predict(X)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """`fit`, then `transform`."""
        return self.fit(X, y).transform(X)

    def transform(self, X: Any) -> pd.DataFrame:
        """The column `labels`, 1 on flagged rows and 0 on the others, under the index of X."""
        return (self.transform_scores(X) > self.threshold_).astype("int64").to_frame("labels")

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [tiny(window=2), tiny(window=3, false_alarm_rate=0.2, head="linear")]

    def _check_X(self, X: Any) -> pd.DataFrame:
        index = getattr(X, "index", None)
        if isinstance(index, pd.MultiIndex) or isinstance(X, list) or getattr(X, "ndim", 0) > 2:
            raise UserError("A detector takes one series: a DataFrame or an array of (rows, channels).")
        if isinstance(index, pd.Index):
            require_oldest_first(index)
        rows = (
            pd.DataFrame(X) if isinstance(X, pd.DataFrame | pd.Series | np.ndarray) else super()._check_X(X)
        )
        return channels(rows, self.model_.learned.columns if self.is_fitted else None)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        table = Table(X.to_numpy(), channel_names(X.columns))
        self._train({**self._keys(), "task.name": "anomaly"}, table)
        self._rows = X
        return self

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"ilocs": np.flatnonzero(self._score(X)[0] > self.threshold_)})

    def _predict_scores(self, X: pd.DataFrame) -> pd.Series:
        scores = self._score(X)[0]
        return pd.Series(scores[scores > self.threshold_], name="score")

    def _transform_scores(self, X: pd.DataFrame) -> pd.Series:
        return pd.Series(self._score(X)[0], X.index, name="score")

    def _score(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return self.model_.score(rows.to_numpy(), Processes())
