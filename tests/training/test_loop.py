import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn.utils import parameters_to_vector

from vi2d.errors import UserError
from vi2d.training.config import TrainConfig
from vi2d.training.loop import Diverged, Hooks, Objective, Stopped, train
from vi2d.training.processes import launched
from vi2d.training.schedule import Schedule

INPUTS = torch.randn(22, 3, generator=torch.Generator().manual_seed(0))
TARGETS = 20 * INPUTS.sum(1, keepdim=True)


def network(dropout=0.0):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(3, 8), nn.Tanh(), nn.Dropout(dropout), nn.Linear(8, 1))


def squared_error(model, samples):
    return (model(INPUTS[samples]) - TARGETS[samples]).square().mean()


def weights(model):
    return parameters_to_vector(model.parameters()).detach().clone()


def fit(model, validate=None, hooks=None, loss=squared_error, seed=0, **keys):
    config = TrainConfig(**{"lr": 0.01, **keys})
    objective = Objective(len(INPUTS), lambda samples: loss(model, samples), validate, 8, 12)
    with launched(config.precision) as processes:
        return train(model, objective, config, seed, processes, hooks or Hooks())


def fit_and_watch(model, **keys):
    """The weights before the first step, and after each."""
    seen = [weights(model)]
    return fit(model, hooks=Hooks(on_step=lambda *_: seen.append(weights(model))), **keys), seen


@pytest.mark.parametrize("clip", [0.5, 1e9])
def test_the_loop_equals_adamw_with_clipping_and_pytorchs_cosine_schedule(clip):
    model, peer = network(), network()
    fit(model, clip=clip, warmup=0.0, weight_decay=0.3)

    matrices, biases = ([p for p in peer.parameters() if p.ndim == ndim] for ndim in (2, 1))
    groups = [{"params": matrices, "weight_decay": 0.3}, {"params": biases, "weight_decay": 0}]
    optimiser = torch.optim.AdamW(groups, lr=0.01)
    cosine = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 12)
    for step in range(12):
        optimiser.zero_grad()
        squared_error(peer, Schedule(TrainConfig(), len(INPUTS), 8, 12, 0).samples(step)).backward()
        assert nn.utils.clip_grad_norm_(peer.parameters(), clip) > 0.5
        optimiser.step()
        cosine.step()
    torch.testing.assert_close(weights(model), weights(peer))


def test_the_rate_warms_up_in_equal_steps_and_then_may_stay():
    schedule = Schedule(TrainConfig(lr=1.0, warmup=0.4, schedule="constant"), 50, 5, 10, 0)
    assert [schedule.learning_rate(step) for step in range(10)] == [0.25, 0.5, 0.75, *[1.0] * 7]


@given(n_samples=st.integers(1, 60), batch_size=st.integers(1, 70), epoch=st.integers(0, 3))
def test_an_epoch_visits_every_sample_once(n_samples, batch_size, epoch):
    schedule, count = Schedule(TrainConfig(), n_samples, batch_size, 1, 0), math.ceil(n_samples / batch_size)
    batches = [schedule.samples(epoch * count + step) for step in range(count)]
    assert sorted(np.concatenate(batches)) == list(range(n_samples))
    assert all(0 < len(batch) <= batch_size for batch in batches)


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({}, 12),
        ({"epochs": 2}, 6),
        ({"steps": 20}, 20),
        ({"epochs": 9, "max_steps": 4}, 4),
        ({"max_steps": 99}, 12),
    ],
)
def test_epochs_or_steps_set_the_length_and_max_steps_only_caps_it(keys, steps):
    assert fit(network(), **keys).step == steps


@pytest.mark.parametrize(("batch_size", "accumulation"), [(4, 3), (1, 12), (1, 30)])
def test_accumulation_equals_one_large_batch(batch_size, accumulation):
    small, large = network(), network()
    parts = fit(small, batch_size=batch_size, accumulation=accumulation, clip=30)
    whole = fit(large, batch_size=batch_size * accumulation, clip=30)
    torch.testing.assert_close(weights(small), weights(large))
    assert parts.curve[-1][1] == pytest.approx(whole.curve[-1][1], rel=1e-5)


def test_bf16_computes_in_bf16_on_float32_weights_and_ends_with_the_run():
    model, exact, dtypes = network(), network(), []
    model[0].register_forward_hook(lambda _, __, output: dtypes.append(output.dtype))
    fit(model, precision="bf16")
    fit(exact)
    assert set(dtypes) == {torch.bfloat16}
    torch.testing.assert_close(weights(model), weights(exact), atol=0.01, rtol=0)
    fit(model)
    assert dtypes[-1] == torch.float32


@pytest.mark.skipif(torch.accelerator.is_available(), reason="needs a machine with no GPU")
def test_fp16_on_a_cpu_is_refused():
    with pytest.raises(UserError, match="fp16 needs a GPU"):
        fit(network(), precision="fp16")


def test_training_stops_after_patience_stale_validations_with_the_best_weights():
    model, losses = network(), iter([5.0, 4.0, 4.5, 3.0, 3.0, 3.5, 0.0])
    history, seen = fit_and_watch(model, validate=lambda: next(losses), validations=12, patience=2)
    assert (history.step, history.best_step, history.best_loss) == (5, 3, 3.0)
    assert torch.equal(weights(model), seen[3])
    assert not model.training


def test_the_delivered_weights_are_the_moving_average_and_training_never_sees_it():
    averaged = network()
    _, seen = fit_and_watch(averaged, ema=0.4)
    _, plain = fit_and_watch(network())
    assert all(map(torch.equal, seen, plain))
    expected = seen[0]
    for step, current in enumerate(seen[1:]):
        decay = min(0.4, (1 + step) / (10 + step))
        expected = decay * expected + (1 - decay) * current
    torch.testing.assert_close(weights(averaged), expected)


@pytest.mark.parametrize("poison", [lambda loss: loss * math.nan, lambda loss: (loss - loss.detach()).sqrt()])
def test_a_loss_or_gradient_that_is_not_finite_leaves_the_best_weights(poison):
    model, seen, losses = network(), [], iter([3.0, 2.0, 2.5])

    def loss(model, samples):
        seen.append(weights(model))
        return poison(squared_error(model, samples)) if len(seen) == 6 else squared_error(model, samples)

    with pytest.raises(Diverged, match=r"not finite at step 6. The weights of step 2 .* Lower train.lr"):
        fit(model, lambda: next(losses), loss=loss, validations=6)
    assert torch.equal(weights(model), seen[2])


def test_without_validation_the_weights_that_gave_the_bad_loss_are_not_called_good():
    model = network()
    with pytest.raises(Diverged):
        fit(model, lr=1e30, validations=12)
    assert squared_error(model, np.arange(22)).isfinite()


def test_a_validation_loss_that_is_not_finite_stops_too():
    losses = iter([1.0, math.inf])
    with pytest.raises(Diverged, match="validation loss is not finite at step 3"):
        fit(network(), lambda: next(losses), validations=4)


def test_the_seed_alone_decides_the_result_and_the_callers_generator_is_untouched():
    results = []
    for seed, callers_seed in [(0, 1), (0, 2), (1, 1)]:
        model = network(dropout=0.3)
        before = torch.manual_seed(callers_seed).get_state()
        fit(model, seed=seed)
        assert torch.equal(torch.get_rng_state(), before)
        results.append(weights(model))
    assert torch.equal(results[0], results[1])
    assert not torch.equal(results[0], results[2])


def test_stopping_after_every_step_ends_exactly_like_an_unbroken_run(tmp_path):
    def attempt(hooks):
        model = network(dropout=0.3)
        history = fit(model, lambda: squared_error(model, np.arange(5)).item(), hooks, ema=0.9)
        return model, replace(history, seconds=0, curve=np.array(history.curve).tolist())

    unbroken, expected = attempt(Hooks())
    hooks = Hooks(tmp_path / "checkpoint", should_stop=lambda: True)
    for _ in range(12):
        with pytest.raises(Stopped):
            attempt(hooks)
    resumed, history = attempt(hooks)
    assert torch.equal(weights(resumed), weights(unbroken))
    assert history == expected


def test_a_checkpoint_of_another_model_is_refused_by_name(tmp_path):
    hooks = Hooks(tmp_path / "checkpoint", should_stop=lambda: True)
    with pytest.raises(Stopped):
        fit(network(), hooks=hooks)
    with pytest.raises(UserError, match="checkpoint does not fit the model"):
        fit(nn.Linear(3, 1), hooks=hooks)
