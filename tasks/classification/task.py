"""Classification: the test figures and the baselines."""

from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data import CASES, read_cases
from vi2d.data.containers import Cases, CaseSplit
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.base import Metrics, Result, Start, Task
from vi2d.tasks.classification.cases import even_times, require_values
from vi2d.tasks.classification.fitting import start_classifier
from vi2d.tasks.classification.graph import classifier_graph
from vi2d.tasks.classification.model import CaseClassifier, ClassificationSettings
from vi2d.tasks.classification.report import METRICS, confusion
from vi2d.tasks.frames import frame

MINIROCKET_MIN_LENGTH = 9


class ClassificationTask(Task[CaseSplit, Cases, CaseClassifier]):
    settings_class = ClassificationSettings
    model_class = CaseClassifier
    length_key = "length"
    headline = "accuracy"
    form = CASES
    estimator = "Classifier"
    output_axes = 1

    title, metrics, picture_title = "Classification", METRICS, "Confusion matrix"
    draw = staticmethod(confusion)

    comparable = ("augment", "class_weights", "fixed_augment", "label_smoothing", "length", "minirocket")
    unranked_note = "To get one for classification, add task.validation=0.2."

    def training_part(self, split: CaseSplit) -> Cases:
        if split.test.labels is None:
            raise UserError(
                "The test cases have no labels. Train without data.test, then use `vi2d predict` on them."
            )
        return split.train

    def start(self, training: Cases) -> Start[CaseClassifier]:
        return start_classifier(self.config, training, self.processes)

    def additions(self, model: CaseClassifier) -> list[str]:
        used = {
            "a ridge regression on random filters": model.learned.has_filters,
            "random distortions in training": self.settings.augment,
            "each case's duration": model.learned.shortest < model.learned.longest
            and not self.config.is_bare,
        }
        return [name for name, is_on in used.items() if is_on]

    def evaluate(self, model: CaseClassifier, split: CaseSplit) -> tuple[Result, pd.DataFrame]:
        unseen = sorted(set(split.test.labels or ()) - set(model.classes))
        names = [*model.classes, *unseen]
        train, truth = (pd.Index(names).get_indexer(cases.labels) for cases in (split.train, split.test))
        notes = [f"{len(train)} training and {len(truth)} test cases of {len(model.classes)} classes."]
        probabilities = model.probabilities(split.test.values, self.processes, notes)
        shares = np.tile(np.bincount(train) / len(train), (len(truth), 1))
        baselines = {"majority": scores(truth, shares.argmax(1), shares)}
        if self.settings.minirocket:
            baselines["minirocket"] = scores(
                truth, self.processes.on_main(lambda: self._minirocket(model, split, train))
            )

        counts = np.zeros((len(names), len(names)), dtype=int)
        np.add.at(counts, (truth, probabilities.argmax(1)), 1)
        if unseen:
            notes.append(f"Labels that no training case has count as errors: {', '.join(unseen)}.")
        picture = {"labels": names, "counts": counts.tolist()}
        result = Result(scores(truth, probabilities.argmax(1), probabilities), baselines, picture, notes)
        return result, _table(model, split.test, probabilities).assign(actual=split.test.labels)

    def predict_file(
        self, model: CaseClassifier, path: Path, level: float | None
    ) -> tuple[pd.DataFrame, list[str]]:
        like = model.training_file()
        cases, notes = read_cases(path, self.config.data, columns=model.learned.columns, like=like)
        require_values(path, cases)
        return _table(model, cases, model.probabilities(cases.values, self.processes, notes)), notes

    def graph(self, model: CaseClassifier, level: float | None) -> Graph:
        return classifier_graph(model, self.processes)

    def _minirocket(self, model: CaseClassifier, split: CaseSplit, labels: np.ndarray) -> np.ndarray:
        from sktime.classification.kernel_based import RocketClassifier  # slow to import

        times = even_times(max(model.length, MINIROCKET_MIN_LENGTH))
        train, test = (
            model.flatten(cases.values)
            .read(np.arange(len(cases.values)), times)
            .transpose(1, 2)
            .double()
            .numpy()
            for cases in (split.train, split.test)
        )
        rocket = RocketClassifier(rocket_transform="minirocket", random_state=self.config.seed)
        return rocket.fit(train, labels).predict(test)


def scores(truth: np.ndarray, predicted: np.ndarray, probabilities: np.ndarray | None = None) -> Metrics:
    """truth, predicted: class numbers. Those without a column in `probabilities` were not in training."""
    correct = truth == predicted
    log_loss = None
    if probabilities is not None:
        padded = np.pad(probabilities, ((0, 0), (0, max(0, truth.max() + 1 - probabilities.shape[1]))))
        log_loss = float(-np.log(padded[np.arange(len(truth)), truth].clip(1e-15)).mean())
    recalls = [correct[truth == label].mean() for label in np.unique(truth)]
    return {
        "accuracy": float(correct.mean()),
        "balanced_accuracy": float(np.mean(recalls)),
        "log_loss": log_loss,
    }


def _table(model: CaseClassifier, cases: Cases, probabilities: np.ndarray) -> pd.DataFrame:
    return frame(
        [
            ("id", cases.ids or range(len(cases.values))),
            ("label", [model.classes[index] for index in probabilities.argmax(1)]),
            *((f"p_{name}", column) for name, column in zip(model.classes, probabilities.T, strict=True)),
        ]
    )
