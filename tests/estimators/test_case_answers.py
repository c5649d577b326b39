"""How cases and their labels are packed, ordered or typed changes nothing."""

import numpy as np
import pandas as pd
import pytest
import torch

import vi2d
from tests.estimators.samples import cases, quick


def test_labels_go_with_their_ids_and_padding_is_cut_off():
    values, labels = np.random.default_rng(0).normal(size=(12, 1, 8)), np.arange(12) % 3
    X = pd.concat({f"run{n}": pd.DataFrame({"a": case[0]}) for n, case in enumerate(values)})
    by_id = pd.Series(labels, X.index.unique(0)).sort_index()
    plain, keyed = (quick(vi2d.Classifier).fit(X, y) for y in (labels, by_id))
    np.testing.assert_array_equal(keyed.predict_proba(X), plain.predict_proba(X))
    assert keyed.score(X, pd.Series(plain.predict(X), X.index.unique(0)).sort_index()) == 1
    padded = np.pad(values, [(0, 0), (0, 0), (0, 9)], constant_values=np.nan)
    np.testing.assert_array_equal(plain.predict_proba(padded), plain.predict_proba(values))


LABELS = [10, 2] * 3
UNEQUAL = [case[:, : 6 + number] for number, case in enumerate(cases(LABELS))]


@pytest.fixture(scope="module")
def classifier():
    return quick(vi2d.Classifier, head="linear", max_steps=12, lr=0.05).fit(cases(LABELS), LABELS)


@pytest.mark.parametrize("estimator", [vi2d.Classifier, vi2d.Regressor])
@pytest.mark.parametrize("one_channel", [False, True])
def test_a_list_of_arrays_equals_the_same_cases_padded(estimator, one_channel):
    listed = [case[0] for case in UNEQUAL] if one_channel else UNEQUAL
    padded = np.full((len(listed), *listed[0].shape[:-1], 11), np.nan)
    for row, case in zip(padded, listed, strict=True):
        row[..., : case.shape[-1]] = case
    expected, fitted = (quick(estimator).fit(X, LABELS) for X in (padded, listed))
    method = "predict_proba" if estimator is vi2d.Classifier else "predict"
    packings = [
        tuple(listed),
        np.fromiter(listed, object),
        [case.tolist() for case in listed],
        [torch.tensor(case) for case in listed],
    ]
    for X in packings:
        np.testing.assert_array_equal(getattr(fitted, method)(X), getattr(expected, method)(padded))


def test_sktimes_own_cross_validation_takes_a_list_of_arrays():
    assert quick(vi2d.Classifier, random_state=0).fit_predict_proba(
        UNEQUAL, np.array(LABELS), cv=6
    ).shape == (6, 2)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([case.T for case in UNEQUAL], r"case.T for case in X"),
        ([np.ones((2, 5)), np.ones((3, 6))], r"case 1 has \(3, 6\)"),
        ([np.ones((2, 5)), np.ones((2, 0))], r"Case 1 has the shape \(2, 0\)"),
        ([np.ones((1, 2, 5))], r"Case 0 has the shape \(1, 2, 5\)"),
        ([[[1, 2], [3]]], "Case 0 is not numbers"),
        ([], "no cases"),
    ],
)
def test_arrays_that_are_no_cases_are_named(X, message):
    with pytest.raises(vi2d.UserError, match=message):
        quick(vi2d.Classifier).fit(X, LABELS[: len(X)])


@pytest.mark.parametrize(
    "truth",
    [
        np.array(LABELS, np.float32),
        np.array(LABELS, object),
        np.array(LABELS, "S2"),
        [f"{label:.7e}" for label in LABELS],
        pd.DataFrame({"kind": LABELS}, dtype=str),
        pd.Series(LABELS, dtype="Int64"),
    ],
)
def test_a_score_does_not_depend_on_the_labels_type(classifier, truth):
    assert (classifier.score(cases(LABELS), truth), classifier.score(cases(LABELS), truth[::-1])) == (1, 0)


@pytest.mark.parametrize(
    ("labels", "classes", "stored"),
    [
        (["1", "2", "1.0", "2.", "1", "2"], ["1", "2"], ["1", "2"]),
        (np.array([1, 2, 1.0, "2", b"1", 2], object), [1, 2], ["1", "2"]),
        (np.array([1, "b", "1", "b", 1.0, "b"], object), ["1", "b"], ["1", "b"]),
        (np.array([b"up", b"down"] * 3), [b"down", b"up"], ["down", "up"]),
        (pd.DataFrame({"kind": ["True", "false", "TRUE"] * 2}), ["True", "false"], ["True", "false"]),
        (["01", "1"] * 3, ["01", "1"], ["01", "1"]),
        (np.array([1, 2, True] * 2, object), [1, 2], ["1", "2"]),
        ([0.5, 1.5] * 3, [0.5, 1.5], ["0.5", "1.5"]),
    ],
)
def test_one_class_in_several_types_is_learned_and_saved_as_one(labels, classes, stored, tmp_path):
    X = cases(LABELS)
    fitted = quick(vi2d.Classifier).fit(X, labels)
    assert (fitted.classes_.tolist(), fitted.model_.classes) == (classes, stored)
    assert vi2d.load(fitted.save(tmp_path / "model")).score(X, fitted.predict(X)) == 1


def test_a_missing_label_among_text_and_a_wrong_count_are_refused(classifier):
    with pytest.raises(vi2d.UserError, match="no label"):
        quick(vi2d.Classifier).fit(cases(LABELS), ["a", "b", np.nan] * 2)
    with pytest.raises(vi2d.UserError, match="one label per case"):
        classifier.score(cases(LABELS), LABELS[:1])
