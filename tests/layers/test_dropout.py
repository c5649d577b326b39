import pytest
import torch
from torch.nn import functional as F

from vi2d.layers.dropout import Dropout


@pytest.mark.parametrize("p", [0.01, 0.3, 0.9])
def test_the_share_dropped_is_p_and_the_rest_is_scaled_up(p):
    torch.manual_seed(0)
    y = Dropout(p)(torch.ones(200_003))
    assert (y == 0).float().mean() == pytest.approx(p, abs=4 * (p * (1 - p) / len(y)) ** 0.5)
    assert y.unique().tolist() == pytest.approx([0, 1 / (1 - p)])


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_masks_are_uncorrelated_with_themselves_and_with_each_other_at_every_shift(p):
    torch.manual_seed(0)
    size = 2**18
    first, second = (torch.fft.rfft((Dropout(p)(torch.ones(size)) - 1) * (1 / p - 1) ** 0.5) for _ in "ab")
    for other in (first, second):
        z_scores = torch.fft.irfft(first * other.conj())[1:] / size**0.5
        assert z_scores.abs().max() < 6


@pytest.mark.parametrize("gelu_first", [False, True])
@pytest.mark.parametrize("training", [False, True])
def test_output_and_gradient_are_pytorchs_under_the_same_mask(gelu_first, training):
    layer = Dropout(0.25, gelu_first).train(training)
    x = torch.linspace(-12, 12, 7 * 143).view(143, 7).T.requires_grad_()
    torch.manual_seed(0)
    mask = Dropout(0.25).train(training)(torch.ones(7, 143))
    torch.manual_seed(0)
    ours, expected = layer(x), mask * (F.gelu(x) if gelu_first else x)
    torch.testing.assert_close(ours, expected)
    weights = torch.randn(7, 143)
    torch.testing.assert_close(*(torch.autograd.grad(y, x, weights) for y in (ours, expected)))


def test_the_output_may_be_changed_in_place():
    x = torch.ones(5, requires_grad=True)
    y = Dropout(0.5)(x)
    y.mul_(2).sum().backward()
    assert torch.equal(x.grad, y)
