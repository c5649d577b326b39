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
    """Fills every NaN from the rows before and after it and from the other columns. All else stays as it is.

    It is an sktime transformer. `fit` takes one series or a panel, with gaps or without, and the last 15% of
    the rows validate. Steps that the index skips count as gaps, but get no row: add those first, with
    `asfreq`.

    Parameters
    ----------
    window : int, optional
        The rows that the network reads at once, by default 96.
    backbone : str or type, optional
        One of `list_backbones()`, a `Backbone` subclass, or its import path. By default "vi2d".
    head : str or type, optional
        A built-in head, a module class, or its import path. By default the task's.
    preset : str, optional
        "paper": the backbone, head and training as the backbone's paper has them.
    max_steps : int, optional
        A cap on the optimiser's steps. It never lengthens training.
    epochs : int, optional
        Passes over the samples. By default training's length follows from the data's shape.
    batch_size : int, optional
        Samples per batch, over all processes. By default it follows from the data's shape.
    lr : float, optional
        AdamW's peak learning rate. By default the task's.
    pretrained : str or path, optional
        The backbone to start from: anything that `load_backbone` takes.
    freeze : bool, optional
        Keep the pretrained backbone as it is.
    random_state : int, optional
        The seed, by default 0.
    device : str or torch.device, optional
        "cpu", "cuda" or "mps". By default CUDA where present, else the CPU.
    settings : dict, optional
        Other keys of the command line, dotted or nested, such as `{"train.ema": 0}`.

    Attributes
    ----------
    model_ : TaskModel
        The trained PyTorch module.
    notes_ : list of str
        Remarks on how `fit` went.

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
        """`X` with its gaps filled, and every known value bit for bit.

        Parameters
        ----------
        X : DataFrame, Series or array of (rows, channels)
            One series or a panel, oldest first. Columns that `fit` did not see come back as they are.
        y : ignored
            For sktime's interface.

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
