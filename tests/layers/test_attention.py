from contextlib import nullcontext

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.backbones.probes import ElementCounter
from vi2d import UserError
from vi2d.layers import Attention
from vi2d.ops import use_torch_backend

both_paths = pytest.mark.parametrize("path", [nullcontext, use_torch_backend], ids=["kernel", "torch"])


def masked_full_attention(layer, x, context):
    """PyTorch's own multi-head attention with the same weights, over every pair of tokens."""
    width = x.shape[-1]
    peer = torch.nn.MultiheadAttention(width, layer.heads, batch_first=True)
    weights = {
        "in_proj_weight": torch.cat([layer.query.weight, layer.key.weight, layer.value.weight]),
        "in_proj_bias": torch.cat([layer.query.bias, torch.zeros(width), layer.value.bias]),
        "out_proj.weight": layer.out.weight,
        "out_proj.bias": layer.out.bias,
    }
    ahead = torch.arange(context.shape[1]) - torch.arange(x.shape[1])[:, None]
    hidden = (ahead.abs() > (layer.window or 10**9) // 2) | ((ahead > 0) & layer.causal)
    return torch.func.functional_call(peer, weights, (x, context, context), {"attn_mask": hidden})[0]


def assert_matches_peer(layer, path, *inputs):
    with path():
        ours = layer(*inputs)
    expected = masked_full_attention(layer, inputs[0], inputs[-1])
    torch.testing.assert_close(ours, expected, atol=1e-4, rtol=1e-4)
    leaves, weights = [*inputs, *layer.parameters()], torch.randn_like(ours)
    gradients = (torch.autograd.grad(y, leaves, weights) for y in (ours, expected))
    torch.testing.assert_close(*gradients, atol=3e-4, rtol=1e-3)


@both_paths
@pytest.mark.parametrize("window", [None, 1, 7, 41])
@given(length=st.integers(1, 50), depth=st.sampled_from([3, 4, 8]), causal=st.booleans())
def test_self_attention_matches_masked_full_attention(path, window, length, depth, causal):
    torch.manual_seed(0)
    x = torch.randn(9, length, 2 * depth, requires_grad=True)
    assert_matches_peer(Attention(2 * depth, 2, window, causal), path, x)


@both_paths
@pytest.mark.parametrize("lengths", [(5, 11), (11, 5), (1, 1)])
def test_cross_attention_matches_too(path, lengths):
    torch.manual_seed(0)
    inputs = [torch.randn(17, length, 12, requires_grad=True) for length in lengths]
    assert_matches_peer(Attention(12, 3), path, *inputs)


@pytest.mark.parametrize(("batch", "window"), [(33_000, 3), (66_000, None)])
def test_no_call_passes_cudas_limit_on_the_batch(batch, window, monkeypatch):
    def limited(q, *rest, **options):
        assert len(q) <= 65_535
        return torch.nn.functional.scaled_dot_product_attention(q, *rest, **options)

    monkeypatch.setattr("vi2d.layers.attention.scaled_dot_product_attention", limited)
    layer, x = Attention(2, 2, window, causal=True), torch.randn(batch, 3, 2)
    torch.testing.assert_close(layer(x), masked_full_attention(layer, x, x), atol=1e-4, rtol=1e-4)


def test_huge_scores_do_not_overflow_the_kernel():
    torch.manual_seed(0)
    layer, x = Attention(8, 2), 300 * torch.randn(16, 6, 8)
    torch.testing.assert_close(layer(x), masked_full_attention(layer, x, x), atol=0.1, rtol=1e-3)


def test_nan_stays_in_its_own_sequence_and_window():
    x = torch.randn(16, 9, 8)
    x[3, 4, 0] = torch.nan
    assert Attention(8, 2, window=3)(x).isnan().any(-1).nonzero().tolist() == [[3, 3], [3, 4], [3, 5]]


def test_a_window_costs_in_proportion_to_the_length():
    def work(length):
        with ElementCounter() as counter:
            Attention(6, 2, window=7)(torch.randn(1, length, 6)).sum().backward()
        return counter.total

    assert work(3200) < 10.5 * work(320)


def test_contexts_that_do_not_fit_are_refused():
    x = torch.zeros(16, 4, 8)
    with pytest.raises(UserError, match="take no context"):
        Attention(8, 2, window=3)(x, x)
    with pytest.raises(UserError, match=r"one batch, but got \(16, 4, 8\) and \(1, 4, 8\)"):
        Attention(8, 2)(x, x[:1])


def test_two_threads_give_what_one_gives():
    layer, x, threads = Attention(16, 4), torch.randn(40, 40, 16, requires_grad=True), torch.get_num_threads()
    results = []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            y = layer(x)
            results.append((y, *torch.autograd.grad(y.square().sum(), x)))
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*results)
