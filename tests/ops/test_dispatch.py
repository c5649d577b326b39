import gc
import tracemalloc

import pytest
import torch

from tests.ops.cases import (
    assert_all_close,
    conv_arguments,
    output_and_gradients,
    selective_arguments,
    vi2d_arguments,
)
from vi2d.errors import UserError
from vi2d.layers.mamba import Mamba
from vi2d.ops import (
    backend,
    causal_conv1d,
    cuda,
    record_backends,
    selective_scan,
    use_torch_backend,
    vi2d_scan,
)
from vi2d.ops.cpu.arrays import spare


def backends_of(*, device="cpu", dtype=torch.float32):
    calls = [
        (selective_scan, selective_arguments),
        (vi2d_scan, vi2d_arguments),
        (causal_conv1d, conv_arguments),
    ]
    with record_backends() as ran:
        for operation, arguments in calls:
            operation(*(x.to(device, dtype) for x in arguments().values()))
    return ran


def test_the_tuned_kernels_are_the_default_and_float64_stays_in_torch():
    assert backends_of() == {"cpu"}
    assert backends_of(dtype=torch.float64) == {"torch"}


def test_torch_can_be_forced_for_a_while_and_records_nest():
    with record_backends() as everything:
        with use_torch_backend():
            assert backends_of() == {"torch"}
        assert backends_of() == {"cpu"}
    assert everything == {"torch", "cpu"}


def test_torch_can_be_forced_from_the_environment(monkeypatch):
    monkeypatch.setenv("VI2D_SCAN", "torch")
    assert backends_of() == {"torch"}
    monkeypatch.setenv("VI2D_SCAN", "troch")
    with pytest.raises(UserError, match=r"Unknown value of VI2D_SCAN 'troch'. Did you mean 'torch'"):
        backends_of()


def test_torch_runs_when_numba_is_switched_off(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert backends_of() == {"torch"}


def test_a_device_without_kernels_falls_back_after_one_warning(monkeypatch):
    monkeypatch.setattr(backend, "_warned", set())
    with pytest.warns(UserWarning, match=r"plain PyTorch.*these are on meta") as caught:
        assert backends_of(device="meta") == {"torch"}
    assert len(caught) == 1


def test_the_vi2d_scan_makes_two_calls_of_the_cuda_kernel(monkeypatch):
    calls = []
    monkeypatch.setattr(cuda, "scan_obstacle", lambda u, A: None)
    monkeypatch.setattr(cuda, "selective_scan", lambda u, *rest: calls.append(tuple(u.shape)) or u)
    with record_backends() as ran:
        vi2d_scan(*(x.to("meta") for x in vi2d_arguments(batch=2, channels=3).values()))
    assert (ran, calls) == ({"cuda"}, [(6, 9, 8)] * 2)


def test_second_derivatives_are_refused_with_the_remedy_that_works():
    tensors = selective_arguments()
    u = tensors["u"].requires_grad_()
    with pytest.raises(UserError, match=r"no second derivatives.*use_torch_backend"):
        torch.autograd.grad(selective_scan(**tensors).square().sum(), u, create_graph=True)
    with use_torch_backend():
        (slope,) = torch.autograd.grad(selective_scan(**tensors).square().sum(), u, create_graph=True)
    assert slope.requires_grad


@pytest.mark.parametrize(
    ("scan", "arguments", "rows"),
    [(selective_scan, selective_arguments, (2, 1024)), (vi2d_scan, vi2d_arguments, (1, 2, 1024))],
)
def test_no_tensor_of_all_the_states_is_allocated(scan, arguments, rows):
    tensors = arguments(*rows, width=64, state=64)
    output_and_gradients(scan, arguments())  # Compiling allocates too.
    gc.collect()
    spare.clear()  # Buffers from earlier calls would serve without being counted.
    tracemalloc.start()  # It sees the kernels' arrays, which are NumPy's.
    output_and_gradients(scan, tensors)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    output_bytes = 4 * 2048 * 64
    assert output_bytes < peak < 64 * output_bytes / 4


@pytest.mark.parametrize(
    ("name", "arguments", "flags"),
    [
        ("selective_scan", lambda: selective_arguments(length=70, width=5, state=3), (None, False)),
        ("vi2d_scan", lambda: vi2d_arguments(length=70, width=5, state=3), (True, True)),
        ("causal_conv1d", conv_arguments, (True,)),
    ],
)
def test_the_custom_ops_are_registered_correctly(name, arguments, flags):
    inputs = (*(x.requires_grad_() for x in arguments().values()), *flags)
    checks = ("test_schema", "test_autograd_registration", "test_faketensor")
    report = torch.library.opcheck(getattr(torch.ops.vi2d, name).default, inputs, test_utils=checks)
    assert set(report.values()) == {"SUCCESS"}


def test_torch_compile_traces_the_kernels_into_one_graph():
    torch.manual_seed(0)
    mamba = Mamba(8, 4)

    def model(tokens, **tensors):
        return vi2d_scan(**tensors) + mamba(tokens)[:, None]

    tensors = vi2d_arguments(length=70) | {"tokens": torch.randn(2, 70, 8)}
    with record_backends() as ran:
        found = output_and_gradients(torch.compile(model, backend="aot_eager", fullgraph=True), tensors)
    assert ran == {"cpu"}
    assert_all_close(found, output_and_gradients(model, tensors))
