import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from vi2d import UserError
from vi2d.ops import gated_scan, record_backends, reference, selective_scan
from vi2d.ops.gated import by_doubling


def case(rows, groups, width, seed, dtype=torch.float64):
    """Predecessors of every sort: shared by groups or not, none, and rows that are not earlier."""
    random = torch.Generator().manual_seed(seed)
    u, gate = torch.rand(2, rows, groups, width, generator=random, dtype=dtype)
    predecessors = torch.arange(rows)[:, None] - torch.randint(-1, 4, (rows, groups), generator=random)
    return u.requires_grad_(), gate.requires_grad_(), predecessors


@pytest.mark.parametrize("scan", [gated_scan, by_doubling])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
@given(rows=st.integers(1, 40), groups=st.integers(1, 5), width=st.integers(1, 37), seed=st.integers(0, 99))
def test_each_path_gives_the_output_and_gradients_of_the_reference(scan, dtype, rows, groups, width, seed):
    u, gate, predecessors = case(rows, groups, width, seed, dtype)
    found, expected = (one(u, gate, predecessors) for one in (scan, reference.gated_scan))
    torch.testing.assert_close(found, expected)
    slopes = (torch.autograd.grad(one.sin().sum(), (u, gate)) for one in (found, expected))
    torch.testing.assert_close(*slopes)


def test_along_time_it_is_a_selective_scan_of_one_mode_under_the_zero_order_hold():
    u, delta, _ = case(30, 1, 4, 0)
    gate, ones = 1 - (-delta).exp(), torch.ones(1, 30, 1).double()
    expected = selective_scan((u * gate / delta)[None, :, 0], delta[None, :, 0], -ones[0, :4], ones, ones)
    torch.testing.assert_close(gated_scan(u, gate, torch.arange(30)[:, None] - 1)[:, 0], expected[0])


def test_doubling_reaches_back_over_a_long_chain():
    u, gate = torch.ones(1025, 1, 1), torch.eye(1025)[0].view(-1, 1, 1)
    assert by_doubling(u, gate, torch.arange(1025)[:, None] - 1).eq(1).all()


def test_the_result_does_not_depend_on_the_threads():
    arguments, before, found = case(6000, 6, 32, 0, torch.float32), torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            found.append(torch.autograd.grad(gated_scan(*arguments).sum(), arguments[:2]))
    finally:
        torch.set_num_threads(before)
    torch.testing.assert_close(*found, rtol=0, atol=0)


def test_another_device_takes_the_parallel_path():
    with record_backends() as ran:
        assert gated_scan(*(x.to("meta") for x in case(9, 2, 3, 0))).shape == (9, 2, 3)
    assert ran == {"torch"}


def test_a_wrong_shape_or_type_is_refused():
    u, gate, predecessors = case(9, 2, 3, 0)
    with pytest.raises(UserError, match="predecessors of shape"):
        gated_scan(u, gate, predecessors[:5])
    with pytest.raises(UserError, match="int64"):
        gated_scan(u, gate, predecessors.int())
