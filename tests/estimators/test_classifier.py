import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sktime.transformations.exponent import ExponentTransformer

import vi2d
from tests.estimators.samples import cases, quick


def classifier():
    return quick(vi2d.Classifier, {"task.augment": 0}, head="linear", max_steps=12, lr=0.05)


@pytest.mark.parametrize(
    "labels",
    [
        [10] * 4 + [2] * 4,
        np.repeat([True, False], 4),
        pd.Series(["walk"] * 4 + ["run"] * 4, index=range(8, 0, -1)),
        pd.Series([2.0] * 4 + [-1.0] * 4, dtype="category"),
    ],
    ids=["numbers", "bools", "text", "categories"],
)
def test_cross_validation_stratifies_and_keeps_labels_of_any_type(labels):
    # The labels are sorted, so folds that were not stratified would each hold one class.
    assert cross_val_score(classifier(), cases(labels), labels, cv=2, error_score="raise").tolist() == [1, 1]


def test_it_works_in_a_pipeline_and_a_grid_search():
    labels = np.array([0, 1] * 4)
    assert (ExponentTransformer(2) * classifier()).fit(cases(labels), labels).score(
        cases(labels), labels
    ) == 1
    search = GridSearchCV(quick(vi2d.Classifier), {"length": [4, 6]}, cv=2, error_score="raise")
    search.fit(cases(labels), labels)
    assert search.best_estimator_.model_.length == search.best_params_["length"]


def test_lists_and_panels_of_unequal_cases_agree_whatever_the_order_of_ids_and_columns():
    labels = ["a", "b", "b", "a", "a", "b"]
    frames = [pd.DataFrame(case.T[: 6 + i], columns=["x", "y"]) for i, case in enumerate(cases(labels))]
    panel = pd.concat(frames, keys=[5, 3, 9, 1, 0, 2])
    model = classifier().fit(panel, labels)
    assert model.predict(frames).tolist() == labels
    np.testing.assert_allclose(model.predict_proba(panel[["y", "x"]]), model.predict_proba(frames))


def test_a_time_column_is_refused():
    frames = [pd.DataFrame({"t": range(12), "x": case[0]}) for case in cases([0, 1])]
    with pytest.raises(vi2d.UserError, match="'t' holds times"):
        classifier().fit(frames, [0, 1])


def test_a_missing_or_leaked_label_is_refused():
    labels = [0, 1, 0, 1]
    with pytest.raises(vi2d.UserError, match="no label"):
        classifier().fit(cases(labels), [0, 1, np.nan, 1])
    frames = [pd.DataFrame({"x": case[1], "kind": y}) for case, y in zip(cases(labels), labels, strict=True)]
    with pytest.raises(vi2d.UserError, match="'kind' is the label itself"):
        classifier().fit(frames, labels)
