"""Training gives the same weights whatever else the caller's process is doing."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from accelerate import Accelerator

from tests.training.test_loop import fit, network, squared_error, weights
from vi2d.training.internals import own_state
from vi2d.training.loop import Hooks
from vi2d.training.seeding import seeded


def trained(model=None, **keys):
    model = model or network(dropout=0.5)
    fit(model, clip=1e9, **keys)
    return weights(model)


@pytest.mark.parametrize("precision", [None, "fp32", "bf16"])
def test_a_callers_accelerator_in_the_middle_of_accumulating_is_neither_followed_nor_disturbed(precision):
    expected = trained(precision=precision)
    with own_state():
        theirs = Accelerator(mixed_precision="bf16", gradient_accumulation_steps=4)
        with theirs.accumulate(), theirs.autocast():
            assert torch.equal(trained(precision=precision), expected)
            assert torch.is_autocast_enabled("cpu")
        assert (theirs.gradient_accumulation_steps, theirs.mixed_precision) == (4, "bf16")
        assert not theirs.sync_gradients


def test_launcher_settings_that_are_meant_for_the_callers_model_are_left_to_it(monkeypatch):
    expected = trained()
    monkeypatch.setenv("ACCELERATE_GRADIENT_ACCUMULATION_STEPS", "1000000000")
    monkeypatch.setenv("ACCELERATE_USE_DEEPSPEED", "true")
    assert torch.equal(trained(), expected)
    assert os.environ["ACCELERATE_USE_DEEPSPEED"] == "true"


def test_fits_in_threads_equal_fits_in_turn():
    keys = [{"seed": 0}, {"seed": 1, "precision": "bf16"}, {"seed": 2}]
    expected = [trained(**one) for one in keys]
    models = [network(dropout=0.5) for _ in keys]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda model, one: trained(model, **one), models, keys))
    assert all(map(torch.equal, together, expected))


def test_opening_a_model_in_another_thread_waits_for_the_step_alone():
    def open_a_model():
        with seeded(0):
            opened.set()
            may_end.wait(0.05)

    def loss(model, samples):
        if other.ident is None:
            other.start()
            opened.wait(0.05)  # time enough to get in, were it let in
        value = squared_error(model, samples)
        may_end.set()
        return value

    expected, other = trained(), threading.Thread(target=open_a_model)
    opened, may_end, seen = threading.Event(), threading.Event(), []
    hooks = Hooks(on_step=lambda *_: seen.append(opened.wait(10)))
    assert torch.equal(trained(loss=loss, hooks=hooks), expected)
    assert seen[0]
