import gc
import weakref

import torch
from accelerate import Accelerator

from vi2d.training.internals import forget_prepared, own_state


def settings_of(accelerator):
    return accelerator.mixed_precision, accelerator.gradient_accumulation_steps


def test_accelerators_inside_and_outside_keep_their_own_settings():
    with own_state():
        outer = Accelerator(cpu=True, mixed_precision="bf16", gradient_accumulation_steps=3)
        with own_state():
            inner = Accelerator(cpu=True, mixed_precision="no")
            assert (settings_of(outer), settings_of(inner)) == (("bf16", 3), ("no", 1))
        assert settings_of(outer) == ("bf16", 3)
        assert Accelerator(cpu=True).mixed_precision == "bf16"
    with own_state():
        assert settings_of(Accelerator(cpu=True)) == ("no", 1)


def test_what_was_prepared_is_freed():
    with own_state():
        accelerator, layer = Accelerator(cpu=True), torch.nn.Linear(1, 1)
        accelerator.prepare(layer, torch.optim.SGD(layer.parameters(), 0.1))
    weight = weakref.ref(layer.weight)
    del layer
    assert weight() is not None
    forget_prepared(accelerator)
    gc.collect()
    assert weight() is None
