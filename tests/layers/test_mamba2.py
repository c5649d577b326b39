import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional as F

from vi2d import UserError
from vi2d.layers import Mamba2
from vi2d.layers.mamba2 import chunked_ssd


def recurrence(x, delta, A, B, C):
    state, outputs = 0, []
    for t in range(x.shape[1]):
        step = delta[:, t, :, None, None]
        state = torch.exp(step * A[:, None, None]) * state + step * x[:, t, ..., None] * B[:, t, None, None]
        outputs.append((state * C[:, t, None, None]).sum(-1))
    return torch.stack(outputs, dim=1)


@given(length=st.integers(1, 30), chunk_size=st.integers(1, 12))
def test_chunks_of_any_size_match_the_recurrence(length, chunk_size):
    torch.manual_seed(0)
    x, delta, A = torch.randn(2, length, 3, 2), torch.rand(2, length, 3), -torch.rand(3)
    leaves = [part.double().requires_grad_() for part in (x, delta, A, *torch.randn(2, 2, length, 4))]
    ours, expected = chunked_ssd(*leaves, chunk_size), recurrence(*leaves)
    torch.testing.assert_close(ours, expected)
    weights = torch.randn_like(ours)
    torch.testing.assert_close(*(torch.autograd.grad(y, leaves, weights) for y in (ours, expected)))


def test_huge_steps_stay_finite():
    delta, ones = torch.full((1, 40, 1), 1e4, requires_grad=True), torch.ones(1, 40, 2)
    y = chunked_ssd(ones[:, :, None], delta, -torch.ones(1), ones, ones, 16)
    torch.testing.assert_close(y, torch.full_like(y, 2e4))
    assert torch.autograd.grad(y.sum(), delta)[0].isfinite().all()


def test_the_block_is_convolution_scan_gate_and_norm():
    torch.manual_seed(0)
    block, hidden = Mamba2(6, d_state=5, headdim=4, chunk_size=4), torch.randn(2, 11, 6)
    z, xBC, dt = block.in_proj(hidden).split([12, 22, 3], -1)
    x, B, C = F.silu(block.conv1d(F.pad(xBC.mT, (3, 0)))).mT.split([12, 5, 5], -1)
    x = x.unflatten(-1, (3, 4))
    y = recurrence(x, F.softplus(dt + block.dt_bias), -block.A_log.exp(), B, C) + block.D[:, None] * x
    expected = block.out_proj(F.rms_norm(y.flatten(2) * F.silu(z), (12,), eps=1e-5))
    torch.testing.assert_close(block(hidden), expected, atol=1e-4, rtol=1e-4)


def test_a_head_size_that_does_not_divide_is_refused():
    with pytest.raises(UserError, match="headdim must divide"):
        Mamba2(6, headdim=5)
