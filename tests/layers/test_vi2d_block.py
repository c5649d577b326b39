import copy

import numpy as np
import pytest
import torch
from torch.nn.utils import parametrizations

from tests.ops.cases import assert_all_close, module_results, output_and_gradients
from vi2d.backbones import create_backbone
from vi2d.layers.vi2d_spectrum import RealSpectrum
from vi2d.ops import record_backends
from vi2d.ops.cpu import fused


def block_and_tokens(channels=3, length=13, batch=3, **options):
    """With every weight moved off its start, where some would hide a mistake by being 1."""
    torch.manual_seed(0)
    block = create_backbone("vi2d", channels, length, n_patches=length, **options).blocks[0]
    with torch.no_grad():
        for weight in block.parameters():
            weight += 0.1 * torch.randn_like(weight)
    return block, torch.randn(batch, channels, length, options.get("width", 16))


@pytest.mark.parametrize("length", [1, 2, 7, 8, 129, 130])
def test_the_spectrum_is_the_orthonormal_dft_and_inverts(length):
    x, spectrum = torch.randn(2, 1, length, 3), RealSpectrum(length)
    frequencies = np.fft.fft(x.numpy(), axis=2, norm="ortho")
    pairs = frequencies[:, :, 1 : (length + 1) // 2] * 2**0.5
    last = frequencies[:, :, length // 2 :][:, :, : 1 - length % 2]
    expected = np.concatenate([frequencies[:, :, :1].real, pairs.real, last.real, pairs.imag], 2)
    torch.testing.assert_close(spectrum(x), torch.from_numpy(expected).float())
    torch.testing.assert_close(spectrum.inverse(spectrum(x)), x)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pooling": "attention", "channels": 11},
        {"pooling": "attention", "channels": 1, "width": 40},
        {"pooling": "attention", "width": 5, "modes": 3, "taps": 2, "expand": 1},
        {"pooling": "sum", "input_rule": "zoh", "length": 70},
        {"branches": ("spectral",), "length": 1},
        {"branches": ("spectral",), "length": 129, "batch": 1},
        {"branches": ("spectral",), "length": 130, "batch": 1},
        {"branches": ("short",), "width": 1, "modes": 1},
        {"branches": ("long", "spectral"), "batch": 1},
    ],
    ids=str,
)
def test_the_chain_of_kernels_equals_the_layers_in_float64(options):
    block, tokens = block_and_tokens(**options)
    assert "Fused" in block(tokens)[0].grad_fn.name()
    assert_all_close(module_results(block, tokens), module_results(block, tokens, torch.float64), 1e-4, 1e-5)
    torch.testing.assert_close(block(tokens)[1], block.double()(tokens.double())[1].float())


def test_groups_of_samples_do_not_change_the_result(monkeypatch):
    block, tokens = block_and_tokens(batch=5)
    whole = module_results(block, tokens)
    monkeypatch.setattr(fused, "GROUP_SIZE", tokens.numel() // 3)
    assert_all_close(module_results(block, tokens), whole, floor=1e-5)


def test_a_retained_graph_gives_the_same_gradient_twice_even_with_dropout():
    block, tokens = block_and_tokens(dropout=0.3)
    loss = block(tokens.requires_grad_())[0].square().sum()
    assert torch.equal(*(torch.autograd.grad(loss, tokens, retain_graph=True)[0] for _ in range(2)))


def test_the_output_may_be_changed_in_place_and_the_incoming_gradient_is_not():
    block, tokens = block_and_tokens()
    expected = output_and_gradients(lambda x: block(x)[0].relu(), {"x": tokens})
    assert_all_close(output_and_gradients(lambda x: block(x)[0].relu_(), {"x": tokens}), expected)
    gradient = torch.ones_like(tokens)
    block(tokens)[0].backward(gradient)
    assert (gradient == 1).all()


def test_dropout_zeroes_its_share_scales_the_rest_and_follows_the_seed():
    block, tokens = block_and_tokens(channels=20, dropout=0.25)
    with torch.no_grad():
        block.project.weight.zero_()
        block.project.bias.zero_()
        updates = []
        for seed in (0, 0, 1):
            torch.manual_seed(seed)
            updates.append(block(tokens)[0] - tokens)
        whole = block.eval()(tokens)[0] - tokens
    kept = updates[0] != 0
    assert kept.float().mean() == pytest.approx(0.75, abs=0.02)
    torch.testing.assert_close(updates[0], whole * kept / 0.75)
    assert torch.equal(updates[0], updates[1])
    assert not torch.equal(updates[0], updates[2])


def test_the_gradient_under_dropout_matches_a_finite_difference():
    block, tokens = block_and_tokens(dropout=0.5)
    direction, weights = torch.randn(2, *tokens.shape)

    def loss(x):
        torch.manual_seed(1)
        return ((block(x)[0] - x).double() * weights).sum()

    (gradient,) = torch.autograd.grad(loss(tokens.requires_grad_()), tokens)
    difference = (loss(tokens + 1e-3 * direction) - loss(tokens - 1e-3 * direction)) / 2e-3
    assert (gradient * direction).sum().item() == pytest.approx(difference.item(), rel=5e-3)


def test_hooks_and_wrapped_layers_are_honoured_and_still_scan_on_the_kernels():
    block, tokens = block_and_tokens()
    expected, seen = module_results(block, tokens), []
    wrapped = copy.deepcopy(block)
    parametrizations.weight_norm(wrapped.project)
    block.project.register_forward_hook(lambda *call: seen.append(call))
    with record_backends() as ran:
        assert_all_close(module_results(block, tokens), expected, 1e-4, 1e-5)
        torch.testing.assert_close(wrapped(tokens)[0], expected["output"])
    assert (len(seen), ran) == (1, {"cpu"})


def test_tokens_or_layers_of_another_size_never_reach_the_kernels():
    block, tokens = block_and_tokens()
    with pytest.raises(RuntimeError, match="must match"):
        block(tokens[..., :8])
    block.feed_in = torch.nn.Linear(16, 8)
    with pytest.raises(RuntimeError, match="cannot be multiplied"):
        block(tokens)


def test_inference_mode_and_frozen_weights_give_the_same_output():
    block, tokens = block_and_tokens()
    expected = block(tokens)[0]
    with torch.inference_mode():
        assert torch.equal(block(tokens.clone())[0], expected)
    assert torch.equal(block.requires_grad_(False)(tokens)[0], expected)


def test_torch_compile_traces_the_block_into_one_graph():
    block, tokens = block_and_tokens(branches=("long", "spectral"))
    with torch.no_grad():
        torch.testing.assert_close(
            torch.compile(block, backend="eager", fullgraph=True)(tokens), block(tokens)
        )
