"""Every kernel on older x86 processors than this one, and compiled for ARM."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from vi2d.ops.cpu import simd

pytestmark = pytest.mark.slow

needs_avx512 = pytest.mark.skipif(not simd.HAS_AVX512, reason="the other tests run without AVX-512 here")


@pytest.mark.skipif(not simd.TRIPLE.startswith("x86_64"), reason="needs an x86 processor")
@pytest.mark.parametrize(
    ("name", "features", "register"),
    [("x86-64", "+sse2", "xmm"), pytest.param("haswell", "+avx,+avx2,+fma", "ymm", marks=needs_avx512)],
)
def test_every_kernel_agrees_with_float64_and_compiles_for_aarch64(name, features, register):
    output = subprocess.check_output(
        [sys.executable, "-m", "tests.ops.other_processor"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features},
    )
    found = json.loads(output)
    assert (found["widest register"], found["never run"]) == (register, [])
    assert found["with vectors on aarch64"] == found["kernels"] > 0
