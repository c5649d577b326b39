"""Compiling in a second process, since numba compiles one function at a time in each."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import torch
from numba.core import event

from vi2d.ops.jit import lacks_cache_folder

# -P and the variable give it this process's own path, and so the same copy of the library.
COMMAND = (sys.executable, "-P", "-m", "vi2d.ops.cpu.ahead")


class _Starter(event.Listener):
    is_tried = False
    process: subprocess.Popen[bytes] | None = None

    def on_start(self, happening: event.Event) -> None:
        was_tried, self.is_tried = self.is_tried, True
        if was_tried or torch.get_num_threads() == 1 or lacks_cache_folder(happening.data["dispatcher"]):
            return
        environment, nowhere = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
        with suppress(OSError):
            self.process = subprocess.Popen(
                COMMAND, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
            )

    def on_end(self, happening: event.Event) -> None:
        pass


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Once anything has to be compiled, another process puts VI 2D Mamba's kernels in numba's cache.

    Nothing waits for it: a kernel that is not there in time is compiled here as usual. numba writes its cache
    by renaming whole files, so the process can be ended at any moment.
    """
    starter = _Starter()
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.process is not None:
            starter.process.kill()
            starter.process.wait()
