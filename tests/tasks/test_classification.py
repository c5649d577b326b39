import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import balanced_accuracy_score, log_loss

from tests.tasks.synthetic import case_split, cases, fit, result_of
from vi2d import UserError
from vi2d.data import Cases, CaseSplit
from vi2d.tasks.classification.cases import FlatCases, even_times, rescaled, warped_times
from vi2d.tasks.classification.task import scores

LEARN = {"train.steps": 40, "train.batch_size": 16}


@given(st.integers(1, 30), st.integers(1, 30))
def test_stretching_a_case_equals_linear_interpolation(steps, length):
    case = np.random.default_rng(0).normal(size=(steps, 1))
    flat = FlatCases([np.full((3, 1), 99.0), case, np.full((3, 1), 99.0)], np.zeros(1), np.ones(1))
    expected = np.interp(np.linspace(0, steps - 1, length), np.arange(steps), case[:, 0])
    np.testing.assert_allclose(flat.read(np.array([1]), even_times(length))[0, :, 0], expected, atol=1e-4)


def test_augmentation_distorts_unless_its_strength_is_zero():
    series = torch.randn(4, 20, 2)
    torch.testing.assert_close(rescaled(series, 0), series)
    torch.testing.assert_close(warped_times(4, 20, 0), even_times(20).expand(4, -1))
    assert not torch.allclose(rescaled(series, 1), series, atol=0.01)
    assert not torch.allclose(warped_times(4, 20, 1), even_times(20), atol=0.01)


def test_scores_equal_scikit_learns():
    random = np.random.default_rng(0)
    truth, probabilities = random.integers(3, size=50), random.dirichlet(np.ones(3), 50)
    found = scores(truth, probabilities.argmax(1), probabilities)
    assert found["balanced_accuracy"] == pytest.approx(
        balanced_accuracy_score(truth, probabilities.argmax(1))
    )
    assert found["log_loss"] == pytest.approx(log_loss(truth, probabilities))


def test_longer_test_cases_with_gaps_are_classified_and_labels_keep_their_spelling():
    split = CaseSplit(cases(24, 2, 0, (8, 20)), cases(10, 2, 1, (30, 60)))
    split.train.values[0][2:4] = split.test.values[0][::3] = split.test.values[1][:, 1] = np.nan
    task, model, _ = fit("classification", split, LEARN)
    predictions = task.evaluate(model, split)[1]
    assert predictions["label"].tolist() == split.test.labels
    np.testing.assert_allclose(predictions["p_up"] + predictions["p_Down"], 1)


def test_the_head_tells_which_channel_moved():
    random = np.random.default_rng(0)
    values = [
        np.outer(np.sin(np.arange(16.0)), np.eye(2)[index % 2]) + random.normal(0, 0.1, (16, 2))
        for index in range(20)
    ]
    data = Cases(values, ["a", "b"], ["ab"[index % 2] for index in range(20)])
    assert result_of("classification", CaseSplit(data, data), LEARN).metrics["accuracy"] == 1


def test_classes_that_differ_only_in_duration_are_told_apart():
    data = Cases(
        [np.zeros((10 + 20 * (index % 2), 1)) for index in range(20)], ["a"], ["sl"[i % 2] for i in range(20)]
    )
    assert result_of("classification", CaseSplit(data, data), LEARN).metrics["accuracy"] == 1


@pytest.mark.parametrize(("weighted", "expected"), [(False, 0.125), (True, 0.5)])
def test_class_weights_undo_the_class_shares(weighted, expected):
    data = Cases([np.zeros((8, 1))] * 16, ["a"], ["common"] * 14 + ["rare"] * 2)
    keys = LEARN | {
        "task.class_weights": weighted,
        "task.label_smoothing": 0,
        "head.dropout": 0,
        "train.steps": 60,
    }
    task, model, _ = fit("classification", CaseSplit(data, data), keys)
    assert model.probabilities(data.values[:1], task.processes)[0, 1] == pytest.approx(expected, abs=0.04)


def test_a_label_unknown_to_training_is_an_error_not_a_crash():
    split = case_split()
    split.test.labels[0] = "sideways"
    result = result_of("classification", split, LEARN | {"task.validation": 0.25})
    assert result.metrics["accuracy"] == pytest.approx(20 / 21)
    assert result.picture["labels"] == ["Down", "up", "sideways"]
    assert "sideways" in result.notes[-1]


@pytest.mark.slow
def test_a_case_of_18000_steps_is_cut_into_few_patches():
    split = CaseSplit(cases(4, 2, 0, (18_000, 18_001)), cases(2, 2, 1, (8, 9)))
    task, model, _ = fit("classification", split, {"train.steps": 1})
    assert model.network.backbone.output_shape.tokens <= 32
    assert np.isfinite(task.evaluate(model, split)[0].metrics["log_loss"])


def test_one_class_or_patience_without_validation_is_refused():
    with pytest.raises(UserError, match="needs validation cases"):
        fit("classification", case_split(), {"train.patience": 2})
    with pytest.raises(UserError, match="Every training case has the label 'up'"):
        fit("classification", CaseSplit(cases(1, 2, 0), cases(2, 2, 1)))
