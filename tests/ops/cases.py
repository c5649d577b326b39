"""Random arguments for the operations, and the comparison that their tests share."""

import copy

import torch


def selective_arguments(batch=2, length=9, width=8, state=4):
    return {
        "u": torch.randn(batch, length, width),
        "delta": torch.randn(batch, length, width).exp() / 10,
        "A": -torch.randn(width, state).exp(),
        "B": torch.randn(batch, length, state),
        "C": torch.randn(batch, length, state),
        "D": torch.randn(width),
    }


def vi2d_arguments(batch=2, channels=3, length=9, width=8, state=4):
    return {
        "x": torch.randn(batch, channels, length, width),
        "field": torch.randn(batch, length, width),
        "delta": torch.randn(batch, length, width).exp() / 10,
        "A": -torch.randn(width, state).exp(),
        "BC": torch.randn(batch, channels, length, 2 * state),
        "B_field": torch.randn(state),
        "D": torch.randn(width),
    }


def conv_arguments(batch=2, length=9, width=8, taps=4):
    return {
        "x": torch.randn(batch, length, width),
        "weight": torch.randn(width, taps),
        "bias": torch.randn(width),
    }


def backpropagate(y):
    """From a fixed gradient that varies by element, and that every dtype holds exactly."""
    y.backward(torch.arange(1.0, y.numel() + 1).sin().mul(64).round().div(64).view(y.shape).to(y.dtype))


def output_and_gradients(function, tensors, dtype=torch.float32, **options):
    leaves = {name: x.detach().to(dtype).requires_grad_() for name, x in tensors.items()}
    y = function(**leaves, **options)
    backpropagate(y)
    return {"output": y.detach()} | {name: x.grad for name, x in leaves.items()}


def module_results(module, x, dtype=torch.float32):
    """A copy of the module's first output, and every gradient."""
    module = copy.deepcopy(module).to(dtype)
    results = output_and_gradients(lambda x: module(x)[0], {"x": x}, dtype)
    return results | {name: weight.grad for name, weight in module.named_parameters()}


def assert_all_close(found, expected, tolerance=2e-5, floor=1e-6):
    """Each tensor's error must be small beside its largest entry."""
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert found[name].shape == value.shape, name
        error = (found[name].double() - value).abs().max()
        assert error <= tolerance * value.abs().max() + floor, f"{name} is off by {error}"


def assert_matches_float64(function, tensors, tolerance=2e-5, **options):
    """Float32 runs the kernel, and float64 the reference."""
    found = output_and_gradients(function, tensors, **options)
    assert_all_close(found, output_and_gradients(function, tensors, torch.float64, **options), tolerance)
