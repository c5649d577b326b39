"""The CUDA path: against stand-ins everywhere, and against the real kernels where there is a GPU."""

import shlex
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch
from packaging.requirements import Requirement

from tests.backbones.probes import build, noise
from tests.ops import stand_ins
from tests.ops.stand_ins import OnCuda, OnOtherDevice
from vi2d import list_backbones, ops
from vi2d.ops import backend, cuda, reference

SCAN_MODULE = "mamba_ssm.ops.selective_scan_interface"
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
needs_mps = pytest.mark.skipif(not torch.backends.mps.is_available(), reason="needs an MPS device")


@pytest.fixture(autouse=True)
def _fresh_process(monkeypatch):
    monkeypatch.delenv("VI2D_SCAN", raising=False)
    monkeypatch.setattr(backend, "_warned", set())
    cuda._kernel_obstacle.cache_clear()
    yield
    cuda._kernel_obstacle.cache_clear()


@pytest.fixture
def kernels(monkeypatch):
    scan, conv = Mock(wraps=stand_ins.selective_scan_fn), Mock(wraps=stand_ins.causal_conv1d_fn)
    monkeypatch.setitem(sys.modules, SCAN_MODULE, SimpleNamespace(selective_scan_fn=scan))
    monkeypatch.setitem(sys.modules, "causal_conv1d", SimpleNamespace(causal_conv1d_fn=conv))
    return SimpleNamespace(scan=scan, conv=conv)


def pretend(x):
    return x.as_subclass(OnCuda)


@pytest.fixture(params=["stand-in", pytest.param("gpu", marks=needs_gpu)])
def to_cuda(request):
    if request.param == "stand-in":
        request.getfixturevalue("kernels")
        return pretend
    pytest.importorskip(SCAN_MODULE)
    pytest.importorskip("causal_conv1d")
    return torch.Tensor.cuda


def scan_inputs(length=9, width=5, state=3):
    torch.manual_seed(0)
    u, delta, A = torch.randn(2, length, width), torch.rand(2, length, width), -torch.rand(width, state)
    return [u, delta, A, *torch.randn(2, length, 2 * state).chunk(2, -1), torch.randn(width)]


def conv_inputs(length=9, width=5, taps=4):
    return [noise(2, length, width), noise(width, taps, seed=2), noise(width, seed=3)]


def vi2d_inputs():
    field, delta, A, _, _, D = scan_inputs()
    return [noise(2, 4, 9, 5), field, delta, A - 0.1, noise(2, 4, 9, 6, seed=2), noise(3), D]


def assert_agrees(operation, oracle, inputs, move, ran, tolerance=1e-4, **options):
    """Output and gradients against the reference in float64, and which backend ran."""
    moved = [move(x).detach().requires_grad_() for x in inputs]
    exact = [x.double().requires_grad_() for x in inputs]
    with ops.record_backends() as backends:
        y = operation(*moved, **options)
    expected = oracle(*exact, **options)
    assert (backends, y.dtype, y.shape) == ({ran}, inputs[0].dtype, expected.shape)
    weights = noise(*y.shape).to(y.dtype)
    ours = y, *torch.autograd.grad(y, moved, move(weights))
    theirs = expected, *torch.autograd.grad(expected, exact, weights.double())
    for found, wanted in zip(ours, theirs, strict=True):
        assert (found.cpu() - wanted).norm() <= tolerance * wanted.norm() + 1e-6


@pytest.mark.parametrize("shape", [(9, 5, 3), (1, 5, 3), (9, 1, 1), (3, 2, 256)])
@pytest.mark.parametrize("skip", [True, False])
def test_the_scan_goes_to_mamba_ssm(to_cuda, shape, skip):
    inputs = scan_inputs(*shape)[: 5 + skip]
    assert_agrees(ops.selective_scan, reference.selective_scan, inputs, to_cuda, "cuda")


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("halved", [(0, 3, 4), range(6)], ids=["as under autocast", "all"])
def test_half_precision_is_cast_as_the_kernels_demand(to_cuda, dtype, halved):
    def halve(inputs):
        return [x.to(dtype) if index in halved else x for index, x in enumerate(inputs)]

    assert_agrees(ops.selective_scan, reference.selective_scan, halve(scan_inputs()), to_cuda, "cuda", 0.03)
    assert_agrees(ops.causal_conv1d, reference.causal_conv1d, halve(conv_inputs()), to_cuda, "cuda", 0.03)


@pytest.mark.parametrize("shape", [(9, 5, 4), (1, 5, 2), (9, 1, 3), (9, 16, 4)])
@pytest.mark.parametrize(("bias", "silu"), [(True, True), (False, False)])
def test_the_convolution_goes_to_causal_conv1d(to_cuda, shape, bias, silu):
    inputs = conv_inputs(*shape)[: 2 + bias]
    assert_agrees(ops.causal_conv1d, reference.causal_conv1d, inputs, to_cuda, "cuda", silu=silu)


@pytest.mark.parametrize("zoh", [False, True])
def test_the_vi2d_scan_goes_to_mamba_ssm(to_cuda, zoh):
    assert_agrees(ops.vi2d_scan, reference.vi2d_scan, vi2d_inputs(), to_cuda, "cuda", zoh=zoh)


def test_the_vi2d_scan_is_two_calls_after_one_trial(kernels):
    for calls in (3, 5):
        ops.vi2d_scan(*map(pretend, vi2d_inputs()))
        assert kernels.scan.call_count == calls


@pytest.mark.parametrize("name", list_backbones())
def test_a_backbone_gives_the_same_tokens_on_cuda(to_cuda, name):
    model, series = build(name), noise(2, 48, 3)
    expected, series = model(series).tokens, to_cuda(series)
    with ops.record_backends() as backends:
        tokens = model.to(series.device)(series).tokens
    assert backends <= {"torch" if name == "vi2d_causal" else "cuda"}  # no package has the gated scan
    assert (tokens.cpu() - expected).norm() < 1e-3 * expected.norm()


def assert_falls_back(reason, operation, oracle, inputs, move=pretend):
    with pytest.warns(UserWarning, match=reason) as warnings:  # noqa: PT031
        assert_agrees(operation, oracle, inputs, move, "torch")
        operation(*map(move, inputs))
    assert len(warnings) == 1


@pytest.mark.parametrize(
    ("reason", "inputs", "move"),
    [
        ("at most 256 states, not 257", scan_inputs(state=257), pretend),
        ("not torch.float64", [x.double() for x in scan_inputs()], pretend),
        ("takes CUDA tensors", scan_inputs(), lambda x: x.as_subclass(OnOtherDevice)),
        pytest.param("on mps", scan_inputs(), lambda x: x.to("mps"), marks=needs_mps),
    ],
)
def test_past_the_kernels_limits_the_chunked_scan_runs_after_one_warning(kernels, reason, inputs, move):
    assert_falls_back(reason, ops.selective_scan, reference.selective_scan, inputs, move)
    kernels.scan.assert_not_called()


@pytest.mark.parametrize("taps", [1, 5])
def test_other_tap_counts_run_in_pytorch(kernels, taps):
    inputs = conv_inputs(taps=taps)
    assert_falls_back(f"2 to 4 taps, not {taps}", ops.causal_conv1d, reference.causal_conv1d, inputs)
    kernels.conv.assert_not_called()


def test_a_kernel_that_imports_but_raises_is_tried_once(kernels):
    kernels.scan.side_effect = RuntimeError("no kernel image")
    assert_falls_back(
        "does not run.*no kernel image", ops.selective_scan, reference.selective_scan, scan_inputs()
    )
    assert kernels.scan.call_count == 1


@pytest.mark.parametrize(
    ("missing", "reason"),
    [("mamba_ssm", "not installed"), ("selective_scan_cuda", "installed but does not run")],
)
def test_a_missing_package_is_told_from_a_broken_one(monkeypatch, missing, reason):
    monkeypatch.setattr(cuda, "import_module", Mock(side_effect=ModuleNotFoundError(missing, name=missing)))
    assert_falls_back(reason, ops.selective_scan, reference.selective_scan, scan_inputs())


def test_the_hint_installs_what_the_cuda_extra_asks_for_and_only_on_linux(monkeypatch):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    for requirement in map(Requirement, project["optional-dependencies"]["cuda"]):
        monkeypatch.setattr(cuda, "sys", SimpleNamespace(platform="linux"))
        words = shlex.split(cuda._remedy(requirement.name).split("`")[1])
        assert words[-2:] == ["--no-build-isolation", f"{requirement.name}{requirement.specifier}"]
        monkeypatch.setattr(cuda, "sys", SimpleNamespace(platform="win32"))
        assert "pip" not in cuda._remedy(requirement.name)
        assert not requirement.marker.evaluate({"sys_platform": "win32"})


def test_the_stand_ins_refuse_our_own_layout():
    with pytest.raises(AssertionError):
        stand_ins.selective_scan_fn(*scan_inputs())
    x, weight, bias = conv_inputs()
    with pytest.raises(AssertionError):
        stand_ins.causal_conv1d_fn(x.transpose(1, 2), weight, bias)
