"""`vi2d.Regressor`, the sktime estimator that gives each case a number."""

from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from sktime.regression.base import BaseRegressor

from vi2d.errors import UserError
from vi2d.estimators.base import Device, Folder, Part, State, TaskEstimator, tiny
from vi2d.estimators.cases import (
    CASE_TAGS,
    Inner,
    as_cases,
    checked_answers,
    in_order_of_cases,
    keeping_search_state,
    refuse_leak,
    warning_of,
)
from vi2d.estimators.frames import takes_frames
from vi2d.training.processes import Processes


@takes_frames("cases", "fit", "predict", "score")
class Regressor(TaskEstimator, BaseRegressor):
    """Predicts one number for each whole series, of any lengths. It is an sktime regressor, with `predict`.

    Parameters
    ----------
    length : int, optional
        The steps that every case is stretched to. By default it follows the training cases.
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
        Other keys of the command line, dotted or nested, such as `{"task.validation": 0.1}`.

    Attributes
    ----------
    model_ : TaskModel
        The trained PyTorch module.
    notes_ : list of str
        Remarks on how `fit` went.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_tecator
    >>> X, y = load_tecator(split="train")
    >>> vi2d.Regressor(max_steps=2).fit(X, y).predict(X).shape
    (172,)
    """

    _tags: ClassVar[dict[str, Any]] = CASE_TAGS

    def __init__(
        self,
        *,
        length: int | None = None,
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
        self.length = length
        self.backbone, self.head, self.preset, self.settings = backbone, head, preset, settings
        self.max_steps, self.epochs, self.batch_size, self.lr = max_steps, epochs, batch_size, lr
        self.pretrained, self.freeze, self.random_state, self.device = (
            pretrained,
            freeze,
            random_state,
            device,
        )
        super().__init__()

    def fit(self, X: Any, y: Any) -> Self:
        """Train on cases and their targets.

        Parameters
        ----------
        X : array of (cases, channels, steps), DataFrame or list
            A DataFrame is indexed by (case, time). A list holds arrays or DataFrames of any lengths.
        y : array-like of (cases,)
            One finite number per case, at any scale.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> X = np.random.default_rng(0).normal(size=(12, 2, 16))
        >>> vi2d.Regressor(max_steps=2).fit(X, X.mean((1, 2))).predict(X[:3]).shape
        (3,)
        """
        y = checked_answers(in_order_of_cases(X, y), "target")
        if isinstance(y, np.ndarray):
            try:
                y = y.astype(float)
            except (TypeError, ValueError):
                raise UserError(
                    "The targets are not all numbers. For classes, use vi2d.Classifier."
                ) from None
        with keeping_search_state(self):
            return super().fit(X, y)

    def score(self, X: Any, y: Any, multioutput: str = "uniform_average") -> Any:
        """R², the share of the targets' variance that the predictions explain.

        Parameters
        ----------
        X : array, DataFrame or list
            Cases, as for `fit`.
        y : array-like of (cases,)
            The true targets.
        multioutput : str
            Passed to scikit-learn's `r2_score`.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> X = np.random.default_rng(0).normal(size=(12, 2, 16))
        >>> y = X.mean((1, 2))
        >>> vi2d.Regressor(max_steps=2).fit(X, y).score(X, y) > 0.9
        True
        """
        return super().score(X, in_order_of_cases(X, y), multioutput)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [tiny(length=4, head="linear"), tiny()]

    def __sklearn_tags__(self) -> Any:
        """scikit-learn 1.6 and later ask this of every estimator."""
        from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

        inputs = InputTags(three_d_array=True, allow_nan=True)
        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags(), input_tags=inputs)

    def _fit(self, X: Inner, y: np.ndarray) -> Self:
        if not np.isfinite(y).all():
            raise UserError("Some targets are missing or infinite. Correct them, or leave their cases out.")
        cases = as_cases(X)
        refuse_leak(cases, y, "target")
        cases.labels = list(map(repr, y.tolist()))
        self._train({**self._keys(), "task.name": "regression"}, cases)
        return self

    def _predict(self, X: Inner) -> np.ndarray:
        with warning_of() as notes:
            return self.model_.predict(as_cases(X, self.model_.learned.columns).values, Processes(), notes)

    def _read_state(self, folder: Path, state: State) -> None:
        self._y_metadata = {"is_univariate": True}
