"""Importing this pays once for what every job would otherwise pay for. Only the fork server does it.

Nothing here may compute on tensors: OpenMP's threads and CUDA do not survive a fork.
"""

import gc
from importlib import import_module
from pkgutil import iter_modules

import numba

from vi2d.backbones import backbone_class, list_backbones
from vi2d.tasks import list_tasks, task_class

# PyTorch imports its compiler when the first optimiser is made.
import_module("torch._dynamo")
import_module("vi2d.runs.sweep.worker")
for _package in ("vi2d.ops.cpu", "vi2d.layers"):
    for _module in iter_modules(import_module(_package).__path__, f"{_package}."):
        import_module(_module.name)
for _name in list_tasks():
    task_class(_name)
for _name in list_backbones():
    backbone_class(_name)
# Numba fills its registries on first use, also when the kernels come from its cache.
numba.njit(lambda: 0)()
# Collecting would write to every object, and so copy the server's memory into each job.
gc.freeze()
