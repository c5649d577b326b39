"""`vi2d.Classifier`, the sktime estimator that gives each case a class."""

from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from sktime.classification.base import BaseClassifier

from vi2d.data.cells.labels import as_texts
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
from vi2d.estimators.labels import accuracy, typed_alike
from vi2d.training.processes import Processes


@takes_frames("cases", "fit", "predict", "predict_proba", "fit_predict", "fit_predict_proba", "score")
class Classifier(TaskEstimator, BaseClassifier):
    """Gives a label to each whole series.

    Each series is called a case, and cases may differ in length. This is an sktime classifier, so it has
    `predict` and `predict_proba`.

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
        Any other keys of the command line, dotted or nested, such as `{"task.class_weights": True}`.

    Attributes
    ----------
    model_ : TaskModel
        The trained PyTorch module.
    notes_ : list of str
        What `fit` noticed about the data and the training.
    classes_ : array
        The labels, in the order of the columns of `predict_proba`.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_unit_test
    >>> X, y = load_unit_test(split="train")
    >>> vi2d.Classifier(max_steps=2).fit(X, y).predict_proba(X).shape
    (20, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {**CASE_TAGS, "capability:predict_proba": True}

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
        """Train on labelled cases.

        Parameters
        ----------
        X : array of (cases, channels, steps), DataFrame or list
            The cases. A DataFrame is indexed by (case, time). A list holds one array or DataFrame per case,
            and their lengths may differ.
        y : array-like of (cases,)
            One label per case, of any type. `1`, `1.0`, `"1"` and `b"1"` count as the same class.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> X = np.random.default_rng(0).normal(size=(12, 2, 16))
        >>> vi2d.Classifier(max_steps=2).fit(X, ["walk", "run"] * 6).classes_.tolist()
        ['run', 'walk']
        """
        with keeping_search_state(self):
            return super().fit(X, typed_alike(checked_answers(in_order_of_cases(X, y), "label")))

    def score(self, X: Any, y: Any) -> float:
        """Return the accuracy on these cases, from 0 to 1.

        Parameters
        ----------
        X : array, DataFrame or list
            The cases, in any form that `fit` takes.
        y : array-like of (cases,)
            The true labels. They need not have the type that they had in training.

        Examples
        --------
        >>> import numpy as np, vi2d
        >>> X = np.random.default_rng(0).normal(size=(12, 2, 16))
        >>> classifier = vi2d.Classifier(max_steps=2).fit(X, [0, 1] * 6)
        >>> classifier.score(X, ["0", "1"] * 6) == classifier.score(X, [0, 1] * 6)
        True
        """
        return accuracy(checked_answers(in_order_of_cases(X, y), "label"), self.predict(X))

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
        cases = as_cases(X)
        refuse_leak(cases, y, "label")
        # Through classes_, in which values that are equal, such as 0.0 and -0.0, are one.
        cases.labels = as_texts(self.classes_[np.searchsorted(self.classes_, y)])
        self._train({**self._keys(), "task.name": "classification"}, cases)
        return self

    def _predict_proba(self, X: Inner) -> np.ndarray:
        model = self.model_
        with warning_of() as notes:
            probabilities = model.probabilities(as_cases(X, model.learned.columns).values, Processes(), notes)
        # The model sorts its classes as text, where 10 comes before 2.
        names = as_texts(self.classes_)
        if set(names) != set(model.classes):  # a pickle from when bytes were spelled b'...'
            names = list(map(str, self.classes_))
        return probabilities[:, [model.classes.index(name) for name in names]]

    def _write_state(self, folder: Path) -> State:
        labels = np.array(self.classes_.tolist())
        return {"classes": labels.tolist()} if labels.dtype.kind in "biuf" else {}

    def _read_state(self, folder: Path, state: State) -> None:
        self.classes_ = np.array(state.get("classes", self.model_.classes))
        self.n_classes_ = len(self.classes_)
        self._class_dictionary = {label: index for index, label in enumerate(self.classes_)}
        self._y_metadata = {"is_univariate": True}
