"""`vi2d.Imputer`, the sktime transformer that fills gaps."""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from vi2d.data import Table, Timeline
from vi2d.data.frames.columns import channel_names, channels
from vi2d.data.frames.tables import tables_as_given
from vi2d.data.names import choose_columns
from vi2d.data.scaling import mean_and_deviation
from vi2d.data.steps import same_step
from vi2d.errors import UserError
from vi2d.estimators.base import SHARED_TAGS, Device, Folder, Part, State, TaskEstimator, tiny
from vi2d.estimators.frames import takes_frames
from vi2d.tasks.imputation.fitting import TrainingRows
from vi2d.tasks.imputation.rows import filled_grid, on_steps

_TRAINING_SHARE = 0.85
_FEW_ROWS = 10  # so many may not show their step, since they may have gaps


@takes_frames("table", "fit", alike=("transform", "fit_transform"))
class Imputer(TaskEstimator, BaseTransformer):
    """Fills in missing values, using the rows before and after each one and the other columns.

    This is an sktime transformer. `fit` takes one series, or a panel of many series indexed by (series,
    time). The training data may have gaps. Its last 15% of rows are the validation set.

    A time step that the index skips counts as a gap, but no row is added for it. To have such steps filled,
    first add their rows with pandas' `asfreq`.

    Parameters
    ----------
    window : int, optional
        The number of rows that the network reads at once. The default is 96.
    backbone : str or type, optional
        The network that reads the series. Give a name from `list_backbones()`, a `Backbone` subclass, or
        its import path. The default is "vi2d".
    head : str or type, optional
        The layers that turn the backbone's output into the answer. Give the name of a built-in head, a
        PyTorch module class, or its import path. Each task has its own default.
    preset : str, optional
        "paper" uses the sizes, head and training of the backbone's paper. "bare" trains the backbone and the
        head alone, with the same settings for every backbone, so that backbones can be compared fairly.
    max_steps : int, optional
        An upper limit on the number of training steps.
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
        Any other keys of the command line, dotted or nested, such as `{"train.ema": 0}`.

    Attributes
    ----------
    model_ : TaskModel
        The trained PyTorch module.
    notes_ : list of str
        What `fit` noticed about the data and the training.

    Examples
    --------
    >>> import numpy as np, vi2d
    >>> waves = np.sin(np.arange(400)[:, None] / 3 + [0, 1])
    >>> waves[100:120, 0] = np.nan
    >>> filled = vi2d.Imputer(max_steps=2).fit_transform(waves)
    >>> bool(abs(filled[110, 0] - np.sin(110 / 3)) < 0.1)
    True
    """

    _tags: ClassVar[dict[str, Any]] = {
        **SHARED_TAGS,
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:missing_values:removes": True,
        "capability:categorical_in_X": False,
    }

    def __init__(
        self,
        *,
        window: int | None = None,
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
        self.window = window
        self.backbone, self.head, self.preset, self.settings = backbone, head, preset, settings
        self.max_steps, self.epochs, self.batch_size, self.lr = max_steps, epochs, batch_size, lr
        self.pretrained, self.freeze, self.random_state, self.device = (
            pretrained,
            freeze,
            random_state,
            device,
        )
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [tiny(window=4), tiny(head="mlp")]

    def transform(self, X: Any, y: Any = None) -> Any:
        """Return `X` with every NaN filled. All other values stay exactly as they are.

        Parameters
        ----------
        X : DataFrame, Series or array of (rows, channels)
            One series or a panel, oldest row first. Columns that `fit` did not see are returned unchanged.
        y : ignored
            It is accepted only because sktime passes it.

        Examples
        --------
        >>> import numpy as np, pandas as pd, vi2d
        >>> rows = pd.DataFrame({"level": np.arange(100.0)})
        >>> imputer = vi2d.Imputer(window=8, max_steps=2).fit(rows)
        >>> round(imputer.transform(rows.replace(50, np.nan)).loc[50, "level"])
        50
        """
        if not isinstance(X, pd.DataFrame) or (X.size and isinstance(X.iloc[0, 0], pd.Series)):  # or nested
            return super().transform(X, y)
        # sktime's conversion would turn nullable columns into floats, and refuse a column of remarks.
        self.check_is_fitted()
        return self._transform(X)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        values, names = channels(X).to_numpy(), channel_names(X.columns)
        tables = [on_steps("The data", table)[0] for _, table in tables_as_given(X.index, values, names)]
        # A panel is learned as one long series, so its members are brought to one level.
        level = mean_and_deviation(values)[0]
        joined = np.concatenate([one.values + (level - mean_and_deviation(one.values)[0]) for one in tables])
        known = np.flatnonzero(~np.isnan(joined).all(1))
        train_end = int(known[int(_TRAINING_SHARE * len(known))]) if len(known) else len(joined) - 1
        table = Table(joined, names, Timeline.numbered(len(joined), max(tables, key=len).step))
        self._train({**self._keys(), "task.name": "imputation"}, TrainingRows(table, train_end))
        return self

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        learned = self.model_.learned
        if X.empty:
            return X.copy()
        values = channels(X, learned.columns).to_numpy(copy=True)
        gaps = np.isnan(values)
        for rows, table in tables_as_given(X.index, values, learned.columns):
            grid, places = filled_grid(self.model_, "The data", _on_step(table, learned.step))
            values[rows] = np.where(gaps[rows], grid.values[places], values[rows])
        filled = X.copy()
        for channel, position in enumerate(choose_columns(learned.columns, channel_names(X.columns), [])):
            if gaps[:, channel].any():
                kind = X.dtypes.iloc[position]
                column = pd.Series(values[:, channel], X.index)
                filled.isetitem(position, column.astype(kind) if kind.kind == "f" else column)
        return filled

    def _read_state(self, folder: Path, state: State) -> None:
        self._is_vectorized = False


def _on_step(table: Table, step: str | float | None) -> Table:
    """Dates have to keep training's step."""
    if (
        not isinstance(step, str)
        or not isinstance(table.times, pd.DatetimeIndex)
        or same_step(table.step, step)
    ):
        return table
    if len(table) > _FEW_ROWS and {table.step, step} != {"B", "D"}:
        raise UserError(
            f"The model was trained on steps of {step}, but these rows have steps of {table.step}. "
            "Resample them."
        )
    return replace(table, timeline=Timeline(table.times, step))
