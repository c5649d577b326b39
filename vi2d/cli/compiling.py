"""Showing why the first command is slow, and how far it has come."""

import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from numba.core import event

from vi2d.ops.jit import lacks_cache_folder

if TYPE_CHECKING:
    from rich.progress import Progress

NOTICE = "Compiling for this processor. What is compiled once is kept for later commands."
NOT_KEPT = "Compiling for this processor. To keep the result, set NUMBA_CACHE_DIR to a writable folder."


class _Announcer(event.Listener):
    """numba compiles a function's helpers inside that function's own event."""

    def __init__(self, progress: "Progress | None") -> None:
        self.progress, self.shown = progress, ExitStack()
        self.is_said, self.depth, self.count = False, 0, 0

    def on_start(self, happening: event.Event) -> None:
        if not self.is_said:
            print(NOT_KEPT if lacks_cache_folder(happening.data["dispatcher"]) else NOTICE, file=sys.stderr)
            # Compiling makes so many objects that the collector would keep going through all of PyTorch's.
            gc.freeze()
            self.is_said = True
        if self.depth == 0:
            self.progress = self.progress or _own_progress()
            if not (self.progress.disable or self.progress.live.is_started):
                self.shown.enter_context(self.progress)
            self.row = self.progress.add_task("compiling", total=None, status="")
            self.shown.callback(self.progress.remove_task, self.row)
        self.depth += 1
        function = happening.data["dispatcher"].py_func
        if self.progress and not function.__module__.startswith("numba"):
            self.count += 1
            name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.lstrip('_')}"
            self.progress.update(self.row, status=f"function {self.count}, {name}", refresh=True)

    def on_end(self, happening: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.shown.close()


def _own_progress() -> "Progress":
    # Only a first command pays for these imports.
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    console = Console(stderr=True)
    return Progress(
        "{task.description}",
        BarColumn(),
        "{task.fields[status]}",
        console=console,
        transient=True,
        refresh_per_second=2,
        redirect_stdout=False,
        disable=not console.is_interactive,
    )


@contextmanager
def announcing_compilation(progress: "Progress | None" = None) -> Iterator[None]:
    """One line on standard error, and on a terminal a bar. Nothing is shown while numba loads from its cache.

    progress: a display with a `status` field that is on the terminal already. The bar is then a row of it.
    """
    announcer = _Announcer(progress)
    try:
        with announcer.shown, event.install_listener("numba:compile", announcer):
            yield
    finally:
        if announcer.is_said:
            gc.unfreeze()
