"""Run as a program, under numba's settings for another processor. It prints what it found as JSON."""

import copy
import inspect
import json
import re
from importlib import import_module
from pkgutil import iter_modules

import numba
import torch
from llvmlite import binding as llvm

import vi2d
from tests.ops.cases import assert_all_close, backpropagate
from vi2d.layers.blocks import FeedForward
from vi2d.layers.dropout import Dropout
from vi2d.ops.cpu import instructions, launch, simd

ARM = "aarch64-unknown-linux-gnu"


dispatchers = {}


def recording_jit(function, sources, **options):
    """Without the disk cache, whose entries have no code left to read."""
    dispatchers[function] = numba.njit(function, error_model="numpy", **options)
    return dispatchers[function]


def is_kernel(member):
    """What `launch` takes: a function, not yet compiled, of a range and then pointers."""
    kinds = list(member.__annotations__.values()) if inspect.isfunction(member) else []
    return kinds[:4] == [int, int, simd.Pointer, simd.Pointer]


def all_kernels():
    packages = (vi2d.layers, vi2d.ops.cpu)
    names = [module.name for one in packages for module in iter_modules(one.__path__, f"{one.__name__}.")]
    return {member for name in names for member in vars(import_module(name)).values() if is_kernel(member)}


def results(module, x, dtype):
    module, x = copy.deepcopy(module).to(dtype), x.detach().to(dtype).requires_grad_()
    y = module(x)
    y = y[0] if isinstance(y, tuple) else y
    backpropagate(y)
    return {"output": y.detach(), "x": x.grad} | {name: w.grad for name, w in module.named_parameters()}


def check_every_kernel():
    torch.manual_seed(0)
    block = vi2d.create_backbone("vi2d", 3, 40, width=12, n_patches=40, pooling="attention").blocks[0]
    for module, shape in [
        (block, (2, 3, 40, 12)),
        (vi2d.layers.Mamba(10, 5), (2, 70, 10)),
        (vi2d.layers.Attention(8, 2, window=5), (9, 11, 8)),
        (FeedForward(5), (3, 7, 5)),
    ]:
        x = torch.randn(shape)
        assert_all_close(results(module, x, torch.float32), results(module, x, torch.float64), 1e-4, 1e-5)
    assert abs(Dropout(0.25)(torch.ones(20_000)).eq(0).float().mean() - 0.25) < 0.02


def arm_assembly():
    """numba compiles for its host only, so LLVM is given numba's code for each kernel and another target."""
    instructions.TRIPLE = ARM
    launch.compiled.__wrapped__(launch._set_float_mode, False)
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(ARM).create_target_machine(opt=1)
    for dispatcher in dispatchers.values():
        (code,) = dispatcher.inspect_llvm().values()
        assert "llvm.x86" not in code
        module = llvm.parse_assembly(re.sub(r'"(target-cpu|target-features|tune-cpu)"="[^"]*"', "", code))
        module.triple, module.data_layout = ARM, str(machine.target_data)
        module.verify()
        yield machine.emit_assembly(module)


if __name__ == "__main__":
    launch.jit = recording_jit
    check_every_kernel()
    kernels = all_kernels()
    assembly = "".join(code for each in dispatchers.values() for code in each.inspect_asm().values())
    found = {
        "kernels": len(kernels),
        "never run": [f"{kernel.__module__}.{kernel.__name__}" for kernel in kernels - set(dispatchers)],
        "widest register": max(re.findall(r"%([xyz]mm)\d", assembly)),
        "with vectors on aarch64": sum(bool(re.search(r"v\d+\.4s", code)) for code in arm_assembly()),
    }
    print(json.dumps(found))
