import gc
import weakref

import torch
from accelerate import Accelerator

from vi2d.training.internals import clear_shared_state, forget_prepared, has_shared_state


def test_once_the_state_is_cleared_an_accelerator_takes_other_settings():
    assert not has_shared_state()
    Accelerator(cpu=True, mixed_precision="bf16", gradient_accumulation_steps=3)
    assert has_shared_state()
    clear_shared_state()
    later = Accelerator(cpu=True, mixed_precision="no")
    assert (later.mixed_precision, later.gradient_accumulation_steps) == ("no", 1)
    clear_shared_state()


def test_what_was_prepared_is_freed():
    accelerator, layer = Accelerator(cpu=True), torch.nn.Linear(1, 1)
    accelerator.prepare(layer, torch.optim.SGD(layer.parameters(), 0.1))
    weight = weakref.ref(layer.weight)
    del layer
    assert weight() is not None
    forget_prepared(accelerator)
    gc.collect()
    assert weight() is None
    clear_shared_state()
