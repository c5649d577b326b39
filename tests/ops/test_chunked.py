from unittest.mock import patch

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.profiler import profile

from vi2d.ops import chunked, reference


def scan_inputs(length, dtype=torch.float64, width=3, state=4):
    torch.manual_seed(0)
    u, delta, A = torch.randn(2, length, width), torch.rand(2, length, width), -torch.rand(width, state)
    parts = u, delta, A, torch.randn(2, length, state), torch.randn(2, length, state), torch.randn(width)
    return [part.to(dtype).requires_grad_() for part in parts]


@given(length=st.integers(1, 40), elements=st.sampled_from([1, 200, 2**22]), skip=st.booleans())
def test_output_and_gradients_match_the_reference_across_chunks(length, elements, skip):
    leaves = scan_inputs(length)[: 5 + skip]
    with patch.object(chunked, "_CHUNK_ELEMENTS", elements):
        ours, expected = chunked.selective_scan(*leaves), reference.selective_scan(*leaves)
    torch.testing.assert_close(ours, expected)
    weights = torch.randn_like(ours)
    torch.testing.assert_close(*(torch.autograd.grad(y, leaves, weights) for y in (ours, expected)))


def test_half_precision_inputs_are_scanned_in_float32():
    leaves = scan_inputs(200, torch.bfloat16)
    with torch.autocast("cpu", torch.bfloat16):
        ours = chunked.selective_scan(*leaves)
    torch.testing.assert_close(ours, reference.selective_scan(*(x.double() for x in leaves)).bfloat16())


def test_huge_steps_forget_without_overflow():
    u, delta, A, B, C, _ = scan_inputs(20, torch.float32)
    y = chunked.selective_scan(u, 1e6 * delta, A, B, C)
    torch.testing.assert_close(y / 1e6, delta * u * (B * C).sum(-1, keepdim=True))
    assert torch.autograd.grad(y.sum(), A)[0].isfinite().all()


def test_neither_pass_holds_the_states_of_all_steps(monkeypatch):
    monkeypatch.setattr(chunked, "_CHUNK_ELEMENTS", 1)
    leaves = scan_inputs(400, torch.float32, width=64, state=64)
    with profile(profile_memory=True) as profiler:
        chunked.selective_scan(*leaves).sum().backward()
    events = [event for event in profiler.profiler.kineto_results.events() if event.name() == "[memory]"]
    held = torch.tensor([event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())])
    assert 0 < held.cumsum(0).max() < 0.75 * (2 * 400 * 64 * 64 * 4)


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("length", [1, 6, 11])
def test_the_linear_recurrence_matches_a_loop_with_a_shared_decay(dtype, length):
    torch.manual_seed(0)
    decay = torch.randn(1, length, 1, dtype=dtype, requires_grad=True)
    inflow = torch.randn(2, length, 2, dtype=dtype, requires_grad=True)
    state = 0
    expected = torch.stack([state := decay[:, t] * state + inflow[:, t] for t in range(length)], dim=1)
    torch.testing.assert_close(chunked.linear_recurrence(decay, inflow), expected)
    assert torch.autograd.gradcheck(chunked.linear_recurrence, (decay, inflow), fast_mode=True)
