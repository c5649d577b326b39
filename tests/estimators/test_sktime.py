import os
import random
import warnings

import numpy as np
import pytest
import torch
from accelerate.state import AcceleratorState, GradientState, PartialState
from sktime.utils.estimator_checks import check_estimator

import vi2d
from tests.estimators.samples import cases, quick, readings, shops
from tests.pages import DOCS, run_page


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(does not use X|requires skpro)")
@pytest.mark.parametrize(
    "name", ["AnomalyDetector", "Classifier", "Encoder", "Forecaster", "Imputer", "Regressor"]
)
def test_every_check_of_sktime_passes(name):
    estimator = getattr(vi2d, name)
    assert not estimator.get_class_tag("tests:skip_by_name")
    # An instance meets every check that its class does, with one set of arguments instead of two.
    results = check_estimator(estimator.create_test_instance(), raise_exceptions=True, verbose=False)
    assert set(results.values()) == {"PASSED"}


@pytest.mark.slow
def test_the_examples_of_the_python_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = run_page(DOCS / "python.md")
    assert variables["culprit"] == "pressure"
    assert variables["rows"]["is_anomaly"].iloc[-1]
    assert str(variables["forecast"].index[0]) == "1961-01"
    assert (variables["backtest"]["test_MeanAbsolutePercentageError"] < 0.15).all()
    assert np.isfinite(variables["accuracies"]).all()
    assert np.isfinite(variables["search"].best_score_)


def global_state():
    return {
        "torch": torch.get_rng_state().tolist(),
        "numpy": np.random.get_state()[1].tolist(),
        "python": random.getstate(),
        "threads": torch.get_num_threads(),
        "gradients": torch.is_grad_enabled(),
        "environment": dict(os.environ),
        "accelerate": [
            dict(state._shared_state) for state in (AcceleratorState, GradientState, PartialState)
        ],
    }


def test_fitting_and_predicting_leave_nothing_behind(tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    labels = [0, 1] * 3
    with warnings.catch_warnings(action="error"), torch.no_grad():
        before = global_state()
        quick(vi2d.Forecaster).fit(readings(), fh=[1, 2]).predict_interval()
        quick(vi2d.Forecaster).fit(shops(), fh=[1, 2]).predict_interval()
        quick(vi2d.Classifier).fit(cases(labels), labels).predict(cases(labels))
        quick(vi2d.AnomalyDetector, window=8).fit(readings()).predict(readings())
        assert global_state() == before
    assert capfd.readouterr() == ("", "")
    assert caplog.text == ""
    assert list(tmp_path.iterdir()) == []


def test_named_arguments_and_settings_reach_the_config():
    arguments = {"window": 8, "false_alarm_rate": 0.1, "lr": 0.02, "batch_size": 3, "random_state": 7}
    detector = quick(vi2d.AnomalyDetector, {"task": {"smoothing": 0}}, head="linear", epochs=1, **arguments)
    config = detector.fit(readings()).model_.config
    assert (config.task.window, config.task.false_alarm_rate, config.task.smoothing) == (8, 0.1, 0)
    assert (config.train.lr, config.train.batch_size, config.train.epochs, config.seed) == (0.02, 3, 1, 7)
    assert (config.head.name, config.backbone.options["width"]) == ("linear", 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"settings": {"train.clipp": 1}}, "Did you mean 'train.clip'"),
        ({"settings": {"data.time": "t"}}, "data.time only applies on the command line"),
        ({"settings": {"out": "runs"}}, "out only applies on the command line"),
        ({"settings": {"task": "anomaly"}}, "has a fixed task"),
        ({"settings": {"train.lr": 1}, "lr": 1}, "lr is given twice"),
        ({"settings": "train.lr=1"}, "settings must be a dict"),
        ({"backbone": "vi2"}, "Did you mean 'vi2d'"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_remedy(arguments, message):
    with pytest.raises(vi2d.UserError, match=message):
        vi2d.Forecaster(**arguments).fit(readings(), fh=1)
