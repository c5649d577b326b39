"""The kernels beside PyTorch's threads, other threads and other processes."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch.utils.data import DataLoader

from tests.ops.cases import (
    assert_all_close,
    conv_arguments,
    module_results,
    output_and_gradients,
    selective_arguments,
    vi2d_arguments,
)
from vi2d.backbones import create_backbone
from vi2d.ops import causal_conv1d, selective_scan, vi2d_scan
from vi2d.ops.cpu import fused, launch, simd, threads


@pytest.fixture
def set_threads(monkeypatch):
    """Sets PyTorch's thread count for one test, in which even the smallest job is shared out."""
    monkeypatch.setattr(launch, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(fused, "LEAST_PER_THREAD", 1)
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


def every_kernel(batch):
    """A function that returns the output and gradients of each operation, always for the same arguments."""
    torch.manual_seed(0)
    calls = {
        selective_scan: selective_arguments(batch, 70, 40),
        vi2d_scan: vi2d_arguments(batch, 3, 70),
        causal_conv1d: conv_arguments(batch, 70),
    }
    block, tokens = (
        create_backbone("vi2d", 3, 30, n_patches=30, pooling="attention").blocks[0],
        torch.randn(batch, 3, 30, 16),
    )

    def run():
        results = module_results(block, tokens)
        for operation, tensors in calls.items():
            results |= {
                f"{operation.__name__} {name}": x
                for name, x in output_and_gradients(operation, tensors).items()
            }
        return results

    return run


@pytest.mark.parametrize(("batch", "count"), [(1, 2), (5, 2), (2, 3)])
@pytest.mark.parametrize("torch_pool", [True, False])
def test_threads_agree_with_one_thread_and_repeat_exactly(set_threads, monkeypatch, batch, count, torch_pool):
    if not torch_pool:
        monkeypatch.setattr(threads, "_torch_parallel_for", lambda: None)
    run = every_kernel(batch)
    set_threads(1)
    serial = run()
    set_threads(count)
    first = run()
    assert_all_close(first, serial, floor=1e-5)
    assert_all_close(run(), first, tolerance=0, floor=0)
    assert torch.get_num_threads() == count


def test_one_sample_is_shared_between_threads(set_threads, monkeypatch):
    shares = []
    monkeypatch.setattr(
        launch, "share_out", lambda *job: shares.append(threads.share_out(*job)) or shares[-1]
    )
    set_threads(2)
    selective_scan(**selective_arguments(batch=1, width=32))
    vi2d_scan(**vi2d_arguments(batch=1))
    causal_conv1d(**conv_arguments(batch=1, length=100))
    assert [len(share) for share in shares] == [2, 2, 2]


def test_an_error_on_another_thread_reaches_the_caller(set_threads):
    set_threads(2)
    with pytest.raises(ZeroDivisionError):
        threads.share_out(lambda start, stop: 1 / (1 - start), tasks=2, most_threads=2)
    assert threads.available_threads() == 2


def test_two_python_threads_can_run_kernels_at_once(set_threads):
    set_threads(2)
    run = every_kernel(4)
    expected = run()
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(lambda _: run(), range(4)):
            assert_all_close(found, expected, floor=1e-5)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_data_loader_worker_can_run_kernels_after_its_parent_did(set_threads):
    set_threads(2)
    tensors = selective_arguments(batch=8)
    expected = selective_scan(**tensors)
    loader = DataLoader(
        [0],
        num_workers=1,
        multiprocessing_context="fork",
        collate_fn=lambda _: selective_scan(**tensors),
        timeout=60,
    )
    assert torch.equal(next(iter(loader)), expected)


def test_denormals_are_flushed_inside_the_kernels_only():
    tiny = torch.full((1, 1, 8), 1e-30)
    y = causal_conv1d(tiny, torch.full((8, 1), 1e-10))
    assert (tiny * 1e-10).view(torch.int32).all()
    if simd.TRIPLE.startswith("x86_64"):
        assert not y.view(torch.int32).any()


_FRESH_PROCESS = """
import sys, torch
from vi2d.ops import causal_conv1d
assert "numba" not in sys.modules
from vi2d.ops.cpu.launch import compiled
x, weight = torch.randn(2, 70, 20), torch.randn(20, 4)
for _ in range(2):
    compiled.cache_clear()
    expected = causal_conv1d(x.double(), weight, silu=True).float()
    torch.testing.assert_close(causal_conv1d(x, weight, silu=True), expected)
    print("ran")
"""


@pytest.mark.slow
def test_a_generic_processor_compiles_once_and_then_loads_from_the_cache(tmp_path):
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    log = subprocess.check_output(
        [sys.executable, "-c", _FRESH_PROCESS], env=os.environ | settings, text=True
    )
    first, second, _ = log.split("ran\n")
    assert "data saved" in first
    assert "data loaded" in second
    assert "data saved" not in second
