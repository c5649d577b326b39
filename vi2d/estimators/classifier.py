"""`vi2d.Classifier`."""

from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from sktime.classification.base import BaseClassifier

from vi2d.data import Cases
from vi2d.errors import UserError
from vi2d.estimators.base import SHARED_TAGS, Folder, Part, State, TaskEstimator, tiny
from vi2d.estimators.columns import channel_names, channels
from vi2d.training.processes import Processes

Inner: TypeAlias = np.ndarray | pd.DataFrame | list[pd.DataFrame]


class Classifier(TaskEstimator, BaseClassifier):
    """Labels whole series, of any lengths. An array is (cases, channels, steps), as everywhere in sktime.

    length: the steps that every case is stretched to. By default it follows the training cases.
    settings: any other key of the command line, such as {"task.class_weights": True}.
    An argument that is None takes the command line's default.

    >>> from sktime.datasets import load_unit_test
    >>> from vi2d import Classifier
    >>> X, y = load_unit_test(split="train")
    >>> Classifier(max_steps=2).fit(X, y).predict_proba(X).shape
    (20, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        **SHARED_TAGS,
        "X_inner_mtype": ["df-list", "numpy3D", "pd-multiindex"],
        "capability:unequal_length": True,
        "capability:predict_proba": True,
    }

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
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.length = length
        self.backbone, self.head, self.preset, self.settings = backbone, head, preset, settings
        self.max_steps, self.epochs, self.batch_size, self.lr = max_steps, epochs, batch_size, lr
        self.pretrained, self.freeze, self.random_state = pretrained, freeze, random_state
        super().__init__()

    def fit(self, X: Any, y: Any) -> Self:
        """y: one label per case, of any one type."""
        if isinstance(y, list | tuple | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
            y = np.asarray(y)
        if isinstance(y, np.ndarray) and pd.isna(y).any():
            raise UserError("Some cases have no label. Label them, or leave them out.")
        # sktime's reset deletes this, and the searches of scikit-learn 1.9 fail if it is gone afterwards.
        lent = {name: value for name, value in vars(self).items() if name == "_parent_callback_ctx"}
        try:
            return super().fit(X, y)
        finally:
            self.__dict__.update(lent)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [tiny(length=4, head="linear"), tiny()]

    def __sklearn_tags__(self) -> Any:
        """scikit-learn 1.6 and later ask this of every estimator, and stratify their folds by it."""
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        inputs = InputTags(three_d_array=True, allow_nan=True)
        return Tags(
            "classifier", TargetTags(required=True), classifier_tags=ClassifierTags(), input_tags=inputs
        )

    def _fit(self, X: Inner, y: np.ndarray) -> Self:
        cases = _cases(X)
        _refuse_leaked_label(cases, y)
        cases.labels = [str(label) for label in y]
        self._train({**self._keys(), "task.name": "classification"}, cases)
        return self

    def _predict_proba(self, X: Inner) -> np.ndarray:
        model = self.model_
        probabilities = model.probabilities(_cases(X, model.learned.columns).values, Processes())
        # The model sorts its classes as text, where 10 comes before 2.
        return probabilities[:, [model.classes.index(str(label)) for label in self.classes_]]

    def _write_state(self, folder: Path) -> State:
        labels = np.array(self.classes_.tolist())
        return {"classes": labels.tolist()} if labels.dtype.kind in "biuf" else {}

    def _read_state(self, folder: Path, state: State) -> None:
        self.classes_ = np.array(state.get("classes", self.model_.classes))
        self.n_classes_ = len(self.classes_)
        self._class_dictionary = {label: index for index, label in enumerate(self.classes_)}
        self._y_metadata = {"is_univariate": True}


def _cases(X: Inner, wanted: list[str] | None = None) -> Cases:
    """wanted: the channels of a trained model."""
    if isinstance(X, np.ndarray):
        rows = pd.DataFrame(X.transpose(0, 2, 1).reshape(-1, X.shape[1]))
        owners = np.arange(len(X)).repeat(X.shape[2])
    else:
        rows = pd.concat(X, keys=range(len(X))) if isinstance(X, list) else X
        owners = rows.index.get_level_values(0).factorize()[0]
        if isinstance(X, list) and any(case.shape[1] != rows.shape[1] or case.empty for case in X):
            raise UserError("Every case needs at least one row, and the same columns as the others.")
        channels(rows[owners == 0].droplevel(0), wanted)  # a time column shows only within one case
    rows = channels(rows, wanted)
    values = rows.to_numpy()[np.argsort(owners, kind="stable")]
    return Cases(np.split(values, np.bincount(owners).cumsum()[:-1]), wanted or channel_names(rows.columns))


def _refuse_leaked_label(cases: Cases, labels: np.ndarray) -> None:
    if labels.dtype.kind not in "biuf":
        return
    is_label = np.all([(case == label).all(0) for case, label in zip(cases.values, labels, strict=True)], 0)
    if is_label.any() and not is_label.all():
        raise UserError(
            f"The column {cases.columns[is_label.argmax()]!r} is the label itself. Drop it from X."
        )
