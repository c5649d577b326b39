"""The kernels reuse large buffers, but never one that an array or a tensor still shows."""

import gc

import pytest
import torch

from vi2d.ops.cpu import arrays

SIZE = 100_000


@pytest.fixture(autouse=True)
def _no_spare_buffers():
    gc.collect()
    arrays.spare.clear()


def test_a_buffer_is_used_again_and_zeros_are_zero():
    first = arrays.empty(SIZE)
    first.fill(1)
    address = first.ctypes.data
    del first
    assert sum(map(len, arrays.spare.values())) == 1
    second = arrays.zeros(SIZE)
    assert (second.ctypes.data, second.any()) == (address, False)


@pytest.mark.parametrize(
    "view",
    [
        lambda x: x[5:].reshape(5, -1).T,
        lambda x: torch.from_numpy(x)[5:],
        lambda x: torch.from_numpy(x).numpy(),
    ],
)
def test_a_view_keeps_its_buffer(view):
    kept = view(arrays.zeros(SIZE))
    arrays.empty(SIZE).fill(1)
    assert not kept.any()


def test_spare_buffers_are_bounded():
    for extra in range(40):
        arrays.empty(2**21 + extra)
        assert sum(own.nbytes for buffers in arrays.spare.values() for own in buffers) <= 2**27
