from contextlib import nullcontext
from itertools import pairwise

import pytest
import torch

from tests.ops.cases import assert_all_close, output_and_gradients, selective_arguments
from vi2d.errors import UserError
from vi2d.ops import carried, chunked, record_backends, selective_scan, use_torch_backend

PATHS = {"cpu": nullcontext, "torch": use_torch_backend}


def by_the_equation(u, delta, A, B, C, D, initial_state):
    h, outputs = initial_state, []
    for t in range(u.shape[1]):
        h = (delta[:, t, :, None] * A).exp() * h + torch.einsum("bw,bn->bwn", (delta * u)[:, t], B[:, t])
        outputs.append(torch.einsum("bwn,bn->bw", h, C[:, t]) + D * u[:, t])
    return torch.stack(outputs, 1), h


def flat(scan, /, **options):
    return lambda **tensors: torch.cat([part.flatten() for part in scan(**tensors, **options)])


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e6])
def test_both_states_and_every_gradient_follow_the_equation(path, size):
    torch.manual_seed(0)
    tensors = selective_arguments(2, 70, 19, 5) | {"initial_state": size * torch.randn(2, 19, 5)}
    with PATHS[path](), record_backends() as ran:
        found = output_and_gradients(flat(selective_scan, return_last_state=True), tensors)
    assert ran == {path}
    assert_all_close(found, output_and_gradients(flat(by_the_equation), tensors, torch.float64))


def test_the_scan_for_other_devices_carries_a_state_too():
    torch.manual_seed(0)
    tensors = selective_arguments() | {"initial_state": torch.randn(2, 8, 4)}
    found = output_and_gradients(flat(carried.scan_with_state, scan=chunked.selective_scan), tensors)
    assert_all_close(found, output_and_gradients(flat(by_the_equation), tensors, torch.float64))


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("seed", range(5))
def test_any_cutting_gives_the_whole_scan(path, seed):
    torch.manual_seed(seed)
    tensors = selective_arguments(length=90) | {"z": torch.randn(2, 90, 8)}
    cuts = [0, 0, 1, *sorted(torch.randint(1, 90, (4,)).tolist()), 90]
    pieces, state = [], None
    with PATHS[path]():
        for start, stop in pairwise(cuts):
            piece = {name: x[:, start:stop] if x.ndim == 3 else x for name, x in tensors.items()}
            y, state = selective_scan(
                **piece, delta_softplus=True, initial_state=state, return_last_state=True
            )
            pieces.append(y)
        whole = selective_scan(**tensors, delta_softplus=True)
    torch.testing.assert_close(torch.cat(pieces, 1), whole, rtol=1e-4, atol=1e-5)


def test_a_half_precision_scan_keeps_its_state_in_float32():
    tensors = {name: x.half() for name, x in selective_arguments().items()}
    y, state = selective_scan(**tensors, initial_state=torch.ones(2, 8, 4).half(), return_last_state=True)
    assert (y.dtype, state.dtype) == (torch.float16, torch.float32)
    assert y.isfinite().all()
    assert state.isfinite().all()


def test_a_state_of_the_wrong_shape_is_named():
    with pytest.raises(UserError, match="initial_state"):
        selective_scan(**selective_arguments(), initial_state=torch.zeros(2, 4, 8))
