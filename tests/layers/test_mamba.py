from contextlib import nullcontext
from itertools import pairwise

import pytest
import torch
from mambapy.mamba import MambaBlock, MambaConfig

from vi2d.errors import UserError
from vi2d.layers.mamba import Mamba
from vi2d.ops import use_torch_backend


@pytest.mark.parametrize(("d_model", "d_state", "length"), [(32, 16, 21), (5, 3, 2)])
def test_output_and_gradients_match_mambapy_with_the_same_weights(d_model, d_state, length):
    torch.manual_seed(0)
    ours = Mamba(d_model, d_state)
    peer = MambaBlock(MambaConfig(d_model=d_model, n_layers=1, d_state=d_state))
    peer.load_state_dict(ours.state_dict())
    x, weights = torch.randn(2, 3, length, d_model)
    results = []
    for block in (ours, peer):
        tokens = x.clone().requires_grad_()
        y = block(tokens)
        (y * weights).sum().backward()
        results.append({"y": y, "x": tokens.grad} | {name: p.grad for name, p in block.named_parameters()})
    torch.testing.assert_close(*results, rtol=1e-4, atol=1e-5)


def test_the_state_dict_has_the_names_and_shapes_of_mamba_ssm():
    shapes = {name: tuple(value.shape) for name, value in Mamba(64).state_dict().items()}
    assert shapes == {
        "A_log": (128, 16),
        "D": (128,),
        "in_proj.weight": (256, 64),
        "conv1d.weight": (128, 1, 4),
        "conv1d.bias": (128,),
        "x_proj.weight": (36, 128),
        "dt_proj.weight": (128, 4),
        "dt_proj.bias": (128,),
        "out_proj.weight": (64, 128),
    }


def test_steps_start_between_a_thousandth_and_a_tenth():
    steps = torch.nn.functional.softplus(Mamba(256).dt_proj.bias)
    assert 0.00099 < steps.min() < 0.002
    assert 0.05 < steps.max() < 0.1001


def test_the_dynamics_take_no_weight_decay():
    exempt = {name for name, p in Mamba(8).named_parameters() if getattr(p, "_no_weight_decay", False)}
    assert exempt == {"A_log", "D", "dt_proj.bias"}


def test_a_wrong_width_is_named():
    with pytest.raises(UserError, match=r"takes \(batch, length, 8\), but got \(2, 8, 5\)"):
        Mamba(8)(torch.zeros(2, 8, 5))


@pytest.mark.parametrize("path", [nullcontext, use_torch_backend])
@pytest.mark.parametrize("d_conv", [1, 4])
@pytest.mark.parametrize("cuts", [range(13), [0, 2, 2, 3, 12], [0, 12]])
def test_pieces_that_carry_the_state_give_the_whole_output_and_its_gradients(path, d_conv, cuts):
    torch.manual_seed(0)
    block, tokens = Mamba(6, 3, d_conv), torch.randn(2, 12, 6)
    pieces, state = [], None
    with path():
        for start, stop in pairwise(cuts):
            piece, state = block(tokens[:, start:stop], state, return_last_state=True)
            pieces.append(piece)
        results = [
            (y, *torch.autograd.grad(y.square().sum(), list(block.parameters())))
            for y in (torch.cat(pieces, 1), block(tokens))
        ]
    torch.testing.assert_close(*results, rtol=1e-4, atol=1e-6)


def test_the_state_of_another_batch_is_refused():
    block = Mamba(8)
    _, state = block(torch.zeros(2, 5, 8), return_last_state=True)
    with pytest.raises(UserError, match="same batch"):
        block(torch.zeros(3, 5, 8), state)
