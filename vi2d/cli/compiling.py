"""A word on why the first command is slow."""

import sys
from contextlib import AbstractContextManager

from numba.core import event


class _Announcer(event.Listener):
    is_said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.is_said:
            print("Compiling for this processor. Later commands start without this wait.", file=sys.stderr)
        self.is_said = True

    def on_end(self, happening: event.Event) -> None:
        pass


def announcing_compilation() -> AbstractContextManager[object]:
    """numba has no such event where it loads from its cache."""
    return event.install_listener("numba:compile", _Announcer())
