"""`vi2d.Regressor`."""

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
)
from vi2d.estimators.frames import takes_frames
from vi2d.training.processes import Processes


@takes_frames("cases", "fit", "predict", "score")
class Regressor(TaskEstimator, BaseRegressor):
    """Predicts one number for each whole series, of any lengths. An array is (cases, channels, steps).

    length: the steps that every case is stretched to. By default it follows the training cases.
    settings: any other key of the command line, such as {"task.validation": 0.1}.
    An argument that is None takes the command line's default.

    >>> from sktime.datasets import load_tecator
    >>> from vi2d import Regressor
    >>> X, y = load_tecator(split="train")
    >>> Regressor(max_steps=2).fit(X, y).predict(X).shape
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
        """y: one number per case, at any scale."""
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
        return self.model_.predict(as_cases(X, self.model_.learned.columns).values, Processes())

    def _read_state(self, folder: Path, state: State) -> None:
        self._y_metadata = {"is_univariate": True}
