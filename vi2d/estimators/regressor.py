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
    """Predicts one number for each whole series.

    Each series is called a case, and cases may differ in length. This is an sktime regressor, so it has
    `predict`.

    Parameters
    ----------
    length : int, optional
        The number of steps that every case is stretched to. By default it is chosen from the training cases.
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
        Any other keys of the command line, dotted or nested, such as `{"task.validation": 0.1}`.

    Attributes
    ----------
    model_ : TaskModel
        The trained PyTorch module.
    notes_ : list of str
        What `fit` noticed about the data and the training.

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
            The cases. A DataFrame is indexed by (case, time). A list holds one array or DataFrame per case,
            and their lengths may differ.
        y : array-like of (cases,)
            One finite number per case. The numbers do not need to be scaled.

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
        """Return R², the share of the targets' variance that the predictions explain.

        Parameters
        ----------
        X : array, DataFrame or list
            The cases, in any form that `fit` takes.
        y : array-like of (cases,)
            The true targets.
        multioutput : str
            It is passed to scikit-learn's `r2_score`.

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
