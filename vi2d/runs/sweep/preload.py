"""Importing this pays once for what every job would otherwise pay for. Only the fork server does it.

Nothing here may compute on tensors: OpenMP's threads and CUDA do not survive a fork.
"""

import gc
import os
from importlib import import_module
from pkgutil import iter_modules

from vi2d.tasks import list_tasks, task_class


def _preload() -> None:
    import_module("vi2d.runs.sweep.worker")
    for package in ("vi2d.ops.cpu", "vi2d.layers", "vi2d.backbones"):
        for module in iter_modules(import_module(package).__path__, f"{package}."):
            import_module(module.name)
    for name in list_tasks():
        task_class(name)
    # Numba fills its registries on first use, also when the kernels come from its cache.
    import_module("numba").njit(lambda: 0)()
    # Collecting would write to every object, and so copy the server's memory into each job.
    gc.freeze()


try:
    _preload()
except KeyboardInterrupt:  # The sweep has had it too, and says so without a traceback.
    os._exit(1)
