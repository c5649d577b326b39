import subprocess
import sys

import pytest
import torch
from torch import nn

from vi2d.training.optimiser import AdamW, orthogonalise_updates

CPU = torch.device("cpu")


def parameters():
    torch.manual_seed(0)
    return [nn.Parameter(torch.randn(shape)) for shape in [(5,), (5, 3), (2, 2)]]


def pytorchs(weights):
    groups = [{"params": weights[1:], "weight_decay": 0.3}, {"params": weights[:1], "weight_decay": 0.0}]
    return torch.optim.AdamW(groups, lr=0.01, fused=True)


def state_of(peer):
    moments = peer.state_dict()["state"]
    return {f"{index}.{name}": tensor for index, named in moments.items() for name, tensor in named.items()}


def give_gradients(weights, step):
    """The last parameter is used on odd steps only."""
    for weight in weights:
        weight.grad = (weight.detach() + step).sin() if step % 2 or weight is not weights[-1] else None


@pytest.mark.parametrize("taken_over_at", [0, 1, 3])
def test_it_goes_on_from_pytorchs_state_with_the_same_updates_and_state(taken_over_at):
    theirs = parameters()
    peer = pytorchs(theirs)
    for step in range(6):
        if step == taken_over_at:
            ours = [nn.Parameter(weight.detach().clone()) for weight in theirs]
            optimiser = AdamW(ours, 0.3, CPU)
            optimiser.restore(state_of(peer))
        give_gradients(theirs, step)
        peer.step()
        if step >= taken_over_at:
            give_gradients(ours, step)
            optimiser.step(0.01)
            torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
            torch.testing.assert_close(optimiser.state(), state_of(peer), rtol=0, atol=0)


def test_a_gradient_scaler_unscales_its_gradients_and_skips_an_overflow():
    weights, scaler = parameters(), torch.amp.GradScaler("cpu", init_scale=8.0)
    optimiser = AdamW(weights, 0.0, CPU)
    for factor in (float("inf"), 3.0):
        weights[0].grad = None
        scaler.scale(factor * weights[0].sum()).backward()
        scaler.unscale_(optimiser)
        scaler.step(optimiser, 0.5)
        scaler.update()
    assert scaler.get_scale() == 4
    assert weights[0].grad.tolist() == [3.0] * 5
    torch.testing.assert_close(weights[0], parameters()[0] - 0.5)


_TRAINING = """
import sys, torch
from vi2d.training.config import TrainConfig
from vi2d.training.loop import Hooks, Objective, train
from vi2d.training.processes import launched
model = torch.nn.Linear(1, 1)
objective = Objective(4, lambda samples: model.weight.sum(), None, 2, 2)
with launched(device="cpu") as processes:
    train(model, objective, TrainConfig(lr=0.01), 0, processes, Hooks())
print([name for name in ("torch._dynamo", "torch.distributed.tensor") if name in sys.modules])
"""


@pytest.mark.slow
def test_training_alone_leaves_pytorchs_slow_imports_out():
    assert subprocess.check_output([sys.executable, "-c", _TRAINING], text=True).strip() == "[]"


@pytest.mark.parametrize("shape", [(12, 5), (5, 12)])
def test_an_orthogonalised_weight_moves_as_under_torchs_muon(shape):
    if not hasattr(torch.optim, "Muon"):
        pytest.skip("this PyTorch has no Muon")
    torch.manual_seed(0)
    start = torch.randn(shape)
    ours, theirs = (start.clone().requires_grad_() for _ in range(2))
    orthogonalise_updates(ours)
    optimiser = AdamW([ours], 0.1, torch.device("cpu"))
    peer = torch.optim.Muon([theirs], 0.01, 0.1, adjust_lr_fn="match_rms_adamw")
    for _ in range(4):
        ours.grad, theirs.grad = torch.randn(shape).expand(2, -1, -1).clone()
        optimiser.step(0.01)
        peer.step()
    assert (ours - theirs).norm() < 0.05 * (theirs - start).norm()  # its steps are in bfloat16
