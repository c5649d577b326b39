import math
from unittest import mock

import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from mambapy.mamba import MambaBlock
from torch.nn import functional as F

from tests.ops.cases import (
    assert_all_close,
    assert_matches_float64,
    conv_arguments,
    output_and_gradients,
    selective_arguments,
    vi2d_arguments,
)
from vi2d.errors import UserError
from vi2d.ops import causal_conv1d, record_backends, reference, selective_scan, tokenwise, vi2d_scan

OPERATIONS = [
    pytest.param(selective_scan, selective_arguments, id="selective"),
    pytest.param(vi2d_scan, vi2d_arguments, id="vi2d"),
    pytest.param(causal_conv1d, conv_arguments, id="conv"),
]
SCANS = OPERATIONS[:2]
# On both sides of a vector (8 or 16 features), a tile (4 modes) and a chunk (64 steps).
widths, states = st.integers(1, 35), st.integers(1, 9)
lengths = st.sampled_from([1, 2, 5, 63, 64, 65, 130])


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def test_the_selective_reference_equals_mambapy():
    arguments = selective_arguments()
    peer = MambaBlock.selective_scan(None, *arguments.values())
    torch.testing.assert_close(reference.selective_scan(**arguments), peer)


def test_the_convolution_reference_equals_torch():
    x, weight, bias = conv_arguments().values()
    peer = F.conv1d(F.pad(x.mT, (3, 0)), weight[:, None], bias, groups=8).mT
    torch.testing.assert_close(reference.causal_conv1d(x, weight, bias, silu=True), F.silu(peer))


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (reference.selective_scan, lambda: selective_arguments(1, 3, 2, 2)),
        (lambda *tensors: reference.vi2d_scan(*tensors, zoh=False), lambda: vi2d_arguments(1, 2, 3, 2, 2)),
        (lambda *tensors: reference.vi2d_scan(*tensors, zoh=True), lambda: vi2d_arguments(1, 2, 3, 2, 2)),
        (lambda *tensors: reference.causal_conv1d(*tensors, silu=True), lambda: conv_arguments(1, 3, 2, 2)),
    ],
)
def test_the_references_pass_gradcheck(function, arguments):
    tensors = [x.double().requires_grad_() for x in arguments().values()]
    assert torch.autograd.gradcheck(function, tensors, fast_mode=True)


@given(lengths, widths, states, st.booleans(), st.booleans(), st.booleans())
@example(1, 1, 1, True, True, True)
@example(130, 32, 16, True, True, True)
def test_the_selective_kernel_matches_its_reference(length, width, state, skip, gate, softplus):
    torch.manual_seed(length * width)
    arguments = selective_arguments(2, length, width, state)
    if not skip:
        del arguments["D"]
    if gate:
        arguments["z"] = torch.randn(2, length, width)
    if softplus:
        arguments["delta"] = arguments["delta"].log()
    assert_matches_float64(selective_scan, arguments, delta_softplus=softplus)


@given(st.integers(1, 4), lengths, widths, states, st.booleans(), st.booleans())
@example(1, 1, 1, 1, True, True)
@example(3, 130, 16, 8, False, True)
@example(3, 130, 16, 8, True, False)
def test_the_vi2d_kernel_matches_its_reference(channels, length, width, state, zoh, softplus):
    torch.manual_seed(length * width)
    arguments = vi2d_arguments(2, channels, length, width, state)
    if softplus:
        arguments["delta"] = arguments["delta"].log()
    # The exact gain's derivative by A is a difference of two near-equal terms.
    assert_matches_float64(vi2d_scan, arguments, 2e-4 if zoh else 2e-5, zoh=zoh, delta_softplus=softplus)


@given(lengths, widths, st.sampled_from([1, 2, 4, 7, 70]), st.booleans(), st.booleans())
@example(130, 16, 4, True, True)
def test_the_convolution_kernel_matches_its_reference(length, width, taps, bias, silu):
    torch.manual_seed(length * width)
    arguments = conv_arguments(2, length, width, taps)
    if not bias:
        del arguments["bias"]
    assert_matches_float64(causal_conv1d, arguments, silu=silu)


@pytest.mark.parametrize("zoh", [False, True])
def test_the_vi2d_scan_can_be_built_from_selective_scans(zoh):
    def composed(**tensors):
        return reference.vi2d_by_selective_scans(selective_scan, **tensors, zoh=zoh)

    arguments = vi2d_arguments()
    expected = output_and_gradients(reference.vi2d_scan, arguments, torch.float64, zoh=zoh)
    assert_all_close(output_and_gradients(composed, arguments), expected)


@pytest.mark.parametrize(("operation", "arguments"), OPERATIONS)
def test_inputs_and_gradients_need_not_be_contiguous(operation, arguments):
    def strided(**tensors):
        views = {name: torch.stack([x, x], -1)[..., 0] for name, x in tensors.items()}
        return operation(**views).sum(1).mT

    assert_matches_float64(strided, arguments())


@pytest.mark.parametrize(("scan", "arguments"), SCANS)
@pytest.mark.parametrize(("size", "softplus"), [(1e4, False), (1e4, True), (1e-9, False), (-200, True)])
def test_very_large_and_very_small_steps_match_the_reference(scan, arguments, size, softplus):
    tensors = arguments()
    tensors["delta"] = size * (1 + tensors["delta"])
    assert_matches_float64(scan, tensors, delta_softplus=softplus)


def test_the_exact_gain_keeps_its_precision_for_tiny_steps():
    tensors = vi2d_arguments() | {"D": torch.zeros(8)}
    tensors["delta"] *= 1e-6
    expected = vi2d_scan(*(x.double() for x in tensors.values()), zoh=True)
    assert_all_close({"y": vi2d_scan(**tensors, zoh=True)}, {"y": expected}, floor=0)


def test_the_kernels_exponential_and_softplus_are_exact_to_float32():
    x = torch.linspace(-80, 80, 4001)
    one, first = torch.ones(1, 2, 1), torch.tensor([1.0, 0.0])[None, :, None].expand(1, 2, len(x))
    decay = selective_scan(first, torch.ones_like(first), x[:, None], one, one)[0, 1]
    step = selective_scan(first, x.expand_as(first), -x[:, None].abs(), one, one, delta_softplus=True)[0, 0]
    for found, expected in [(decay, x.double().exp()), (step, F.softplus(x.double()))]:
        assert ((found / expected - 1).abs() < 4e-7 + 1e-7 * x.abs()).all()


@pytest.mark.parametrize(("operation", "arguments"), OPERATIONS)
def test_a_nan_reaches_exactly_the_outputs_that_it_reaches_in_the_reference(operation, arguments):
    for name in arguments():
        tensors = arguments(width=5)
        tensors[name].view(-1)[tensors[name].numel() // 3] = math.nan
        expected = operation(*(x.double() for x in tensors.values())).isnan()
        assert torch.equal(operation(**tensors).isnan(), expected), name


@pytest.mark.parametrize(("operation", "arguments"), OPERATIONS)
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_runs_the_kernel_and_keeps_its_dtype(operation, arguments, dtype):
    tensors = {name: x.to(dtype) for name, x in arguments().items()}
    with record_backends() as ran, torch.autocast("cpu", dtype):
        found = output_and_gradients(operation, tensors, dtype)
    assert ran == {"cpu"}
    assert {x.dtype for x in found.values()} == {dtype}
    assert_all_close(found, output_and_gradients(operation, tensors, torch.float64), 2e-2)


@pytest.mark.parametrize(("operation", "arguments"), OPERATIONS)
def test_an_empty_batch_gives_an_empty_output(operation, arguments):
    tensors = arguments(batch=0)
    assert operation(**tensors).shape == next(iter(tensors.values())).shape


@pytest.mark.parametrize(("operation", "arguments"), OPERATIONS)
def test_every_argument_of_the_wrong_shape_is_refused(operation, arguments):
    first, *others = arguments()
    for name in others:
        tensors = arguments()
        tensors[name] = tensors[name][1:]
        with pytest.raises(UserError, match=rf"needs {name} of shape \(.*\) for an input of shape"):
            operation(**tensors)
    for wrong in (torch.zeros(2, 8), arguments()[first].long()):
        with pytest.raises(UserError, match=rf"needs {first} as floats of shape \(batch, "):
            operation(**arguments() | {first: wrong})


def test_complex_and_misplaced_arguments_are_refused():
    tensors = selective_arguments()
    with pytest.raises(UserError, match="takes real tensors, but B is"):
        selective_scan(**tensors | {"B": tensors["B"].cfloat()})
    with pytest.raises(UserError, match="got C on meta and its input on cpu"):
        selective_scan(**tensors | {"C": tensors["C"].to("meta")})


@given(st.sampled_from([1, 3, 64, 70]), widths, widths, st.booleans())
def test_the_linear_kernel_matches_torch(rows, n_in, n_out, bias):
    torch.manual_seed(n_in * n_out)
    tensors = {"x": torch.randn(2, rows, n_in), "weight": torch.randn(n_out, n_in)}
    with mock.patch.object(tokenwise, "LEAST_WORK", 0), record_backends() as ran:
        assert_matches_float64(tokenwise.linear, tensors | ({"bias": torch.randn(n_out)} if bias else {}))
    assert ran == {"cpu"}
