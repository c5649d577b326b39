"""The VI 2D SSM against the paper's equations, written out with dense matrices in float64."""

import copy
import itertools

import pytest
import torch
from torch.nn import functional as F

from vi2d.layers.vi2d_field import FeedbackField, OrderedScan, PooledField
from vi2d.layers.vi2d_ssm import VI2DSSM

CHANNELS, LENGTH, WIDTH, MODES = 3, 6, 2, 2


@pytest.fixture(autouse=True)
def _seeded_without_gradients():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def random_ssm(zoh):
    ssm = VI2DSSM(WIDTH, MODES, (0.1, 0.5), zoh).double()
    for weight in ssm.parameters():
        weight.normal_()
    return ssm


def random_inputs():
    return torch.randn(1, CHANNELS, LENGTH, WIDTH).double(), *torch.randn(2, 1, LENGTH, WIDTH).double()


def discretised(ssm, feature, step):
    """Appendix A's 𝒜̄, and the matrix that takes ℬ to ℬ̄, for the states (h_h, h_v) of one feature."""
    A_h, A_v = (torch.diag(rates) for rates in (-ssm.A_log[feature].exp()).chunk(2))
    A = torch.block_diag(A_h, A_v)
    A[MODES:, :MODES] = ssm.k * (A_h - A_v)
    decay, identity = torch.matrix_exp(step * A), torch.eye(2 * MODES).double()
    return decay, torch.linalg.solve(A, decay - identity) if ssm.zoh else step * identity


@pytest.mark.parametrize("zoh", [False, True])
def test_the_scan_equals_appendix_a(zoh):
    ssm, (x, pooled, psi) = random_ssm(zoh), random_inputs()
    (B, C), steps = ssm.select(x[0]).chunk(2, -1), F.softplus(ssm.step(pooled[0]))
    expected = ssm.D * x
    for c, feature in itertools.product(range(CHANNELS), range(WIDTH)):
        h = torch.zeros(2 * MODES).double()
        for t in range(LENGTH):
            decay, gain = discretised(ssm, feature, steps[t, feature])
            h = decay @ h + gain @ (ssm.B_field * psi[0, t, feature] + B[c, t] * x[0, c, t, feature])
            expected[0, c, t, feature] += C[c, t] @ h
    torch.testing.assert_close(ssm(x, pooled, psi), expected, rtol=1e-10, atol=1e-10)
    on_kernel = ssm.float()(x.float(), pooled.float(), psi.float())
    torch.testing.assert_close(on_kernel, expected.float(), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("zoh", [False, True])
def test_constant_parameters_give_the_convolution_form(zoh):
    ssm, (x, pooled, psi) = random_ssm(zoh), random_inputs()
    ssm.select.weight.zero_()
    ssm.step[1].weight.zero_()
    (B, C), steps = ssm.select.bias.chunk(2), F.softplus(ssm.step[1].bias)
    expected = ssm.D * x
    for feature, lag in itertools.product(range(WIDTH), range(LENGTH)):
        decay, gain = discretised(ssm, feature, steps[feature])
        K_x, K_psi = (C @ decay.matrix_power(lag) @ gain @ column for column in (B, ssm.B_field))
        expected[..., lag:, feature] += (
            K_x * x[..., : LENGTH - lag, feature] + K_psi * psi[:, : LENGTH - lag, feature]
        )
    torch.testing.assert_close(ssm(x, pooled, psi), expected, rtol=1e-10, atol=1e-10)


def field_given_to_the_ssm(coupling, x):
    return coupling(x, [lambda x, pooled, field: field])[0]


@pytest.mark.parametrize("pooling", ["mean", "sum", "attention"])
def test_the_field_is_equation_17(pooling):
    field, x = PooledField(WIDTH, MODES, pooling), torch.randn(2, CHANNELS, LENGTH, WIDTH)
    values = field.W_v(x)
    if pooling == "attention":
        keys, query = x.transpose(1, 2), field.query.expand(2, LENGTH, 1, WIDTH)
        expected = F.scaled_dot_product_attention(query, keys, values.transpose(1, 2), scale=1).squeeze(2)
    else:
        expected = getattr(values, pooling)(1)
    torch.testing.assert_close(field_given_to_the_ssm(field, x), expected)


def test_the_ordered_scan_passes_a_change_only_to_later_channels_at_the_same_step():
    scan, x = OrderedScan(WIDTH, MODES, "mean"), torch.randn(1, CHANNELS, LENGTH, WIDTH)
    changed = x.clone()
    changed[0, 1, 2] += 1
    moved = (field_given_to_the_ssm(scan, changed) != field_given_to_the_ssm(scan, x)).any(-1)[0]
    assert moved.nonzero().tolist() == [[1, 2], [2, 2]]


@pytest.mark.parametrize("zoh", [False, True])
def test_feedback_with_no_gain_is_the_scan_with_no_field(zoh):
    ssm, x = random_ssm(zoh), random_inputs()[0]
    ssm.B_field.zero_()
    (fed_back,) = FeedbackField(WIDTH, MODES, "mean").double()(x, [ssm])
    torch.testing.assert_close(fed_back, ssm(x, x.mean(1), x.mean(1)))


def test_feedback_reaches_other_channels_one_step_later():
    ssm, field, x = random_ssm(False), FeedbackField(WIDTH, MODES, "mean").double(), random_inputs()[0]
    ssm.step[1].weight.zero_()  # Δ would carry the change at once.
    changed = copy.deepcopy(x)
    changed[0, 0, 2] += 1
    moved = (field(changed, [ssm])[0] != field(x, [ssm])[0]).any(-1)[0, 1]
    assert moved.tolist() == [False, False, False, True, True, True]


@pytest.mark.parametrize("pooling", ["mean", "attention"])
@pytest.mark.parametrize("gain", [-50, 50])
def test_feedback_never_amplifies_whatever_the_weights(pooling, gain):
    ssm, field = random_ssm(False), FeedbackField(WIDTH, MODES, pooling).double()
    field.W_v.weight.uniform_(10, 20)
    ssm.B_field.fill_(gain)
    ssm.k.zero_()
    ssm.select.weight.zero_()
    ssm.select.bias.fill_(1)
    ssm.D.zero_()
    impulse = torch.zeros(1, 40, 100, WIDTH).double()
    impulse[:, :, 0] = 1
    (response,) = field(impulse, [ssm])
    assert 0 < response[:, :, 1:].abs().max() <= response[:, :, 0].abs().max()
