import pytest
import torch

from vi2d import UserError
from vi2d.layers import S5
from vi2d.layers.s5 import hippo_frequencies


def dense_recurrence(layer, x, scale):
    """The same system as one real block matrix, held by `matrix_exp` and stepped in a loop."""
    blocks = [
        torch.stack([torch.stack([real, -imaginary]), torch.stack([imaginary, real])])
        for real, imaginary in zip(-layer.log_damping.exp(), layer.frequency, strict=True)
    ]
    A = torch.block_diag(*blocks)
    steps = layer.log_step.exp().repeat_interleave(2)

    def states(inputs, scales):
        h, out = torch.zeros_like(steps), []
        for x_t, scale_t in zip(inputs, scales, strict=True):
            A_bar = torch.matrix_exp((scale_t * steps)[:, None] * A)
            h = A_bar @ h + torch.linalg.solve(A, A_bar - torch.eye(len(A))) @ layer.B @ x_t
            out.append(h)
        return torch.stack(out)

    h = states(x, scale)
    if layer.bidirectional:
        h = torch.cat([h, states(x.flip(0), scale.flip(0)).flip(0)], dim=1)
    return 2 * h @ layer.C.T + layer.D * x


@pytest.mark.parametrize("bidirectional", [True, False])
@pytest.mark.parametrize("length", [1, 2, 13])
def test_output_and_gradients_match_a_dense_float64_recurrence(bidirectional, length):
    torch.manual_seed(0)
    layer = S5(5, d_state=3, dt_min=0.05, dt_max=1.0, bidirectional=bidirectional).double()
    x = torch.randn(2, length, 5, dtype=torch.float64, requires_grad=True)
    scale = torch.rand(2, length, dtype=torch.float64, requires_grad=True)
    ours = layer(x, scale)
    expected = torch.stack([dense_recurrence(layer, *sample) for sample in zip(x, scale, strict=True)])
    torch.testing.assert_close(ours, expected)
    leaves, weights = [x, scale, *layer.parameters()], torch.randn_like(ours)
    torch.testing.assert_close(*(torch.autograd.grad(y, leaves, weights) for y in (ours, expected)))


def test_no_step_scale_means_one():
    layer, x = S5(4, d_state=3), torch.randn(2, 6, 4)
    torch.testing.assert_close(layer(x), layer(x, torch.ones(2, 6)))


@pytest.mark.parametrize("step", [1e-6, 0.1])
def test_float32_stays_accurate_over_862_steps(step):
    torch.manual_seed(0)
    layer, x = S5(8, dt_min=step, dt_max=step), torch.randn(1, 862, 8)
    torch.nn.init.zeros_(layer.D)
    single = layer(x)
    double = layer.double()(x.double())
    assert (single - double).norm() < 1e-3 * double.norm()


def test_the_start_is_the_spectrum_of_hippo_n():
    n = torch.arange(16, dtype=torch.float64)
    legs = -torch.outer((2 * n + 1).sqrt(), (2 * n + 1).sqrt()).tril(-1) - torch.diag(n + 1)
    spectrum = torch.linalg.eigvals(legs + torch.outer((n + 0.5).sqrt(), (n + 0.5).sqrt()))
    torch.testing.assert_close(hippo_frequencies(8), spectrum.imag.sort().values[8:].float())
    torch.testing.assert_close(-S5(4, d_state=8).log_damping.exp(), spectrum.real[:8].float())


def test_a_reversed_step_range_is_refused():
    with pytest.raises(UserError, match="swap them"):
        S5(4, dt_min=0.1, dt_max=0.01)
