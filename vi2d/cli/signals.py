"""Turning Ctrl-C and SIGTERM into a request to stop."""

import os
import signal
import threading
import time
from types import FrameType
from typing import Any

# A launcher passes Ctrl-C on to processes that have already had it from the terminal.
_ECHO_SECONDS = 1.0
_STDERR = 2


class StopRequest:
    """While in use, a signal raises KeyboardInterrupt, until the work starts to ask `is_made`.

    From then on there is something to save, so the first signal only waits to be asked about.
    """

    def __init__(self) -> None:
        self._signal_number: int | None = None
        self._first_at = 0.0
        self._is_heeded = False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "StopRequest":
        if threading.current_thread() is threading.main_thread():
            self._previous = {
                number: signal.signal(number, self._receive) for number in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def is_made(self) -> bool:
        self._is_heeded = True
        return self._signal_number is not None

    @property
    def exit_status(self) -> int:
        """As shells have it. A process that stops because another was asked to counts as interrupted."""
        return 128 + (self._signal_number or signal.SIGINT)

    def _receive(self, number: int, _: FrameType | None) -> None:
        if self._signal_number is not None:
            if time.monotonic() - self._first_at > _ECHO_SECONDS:
                raise KeyboardInterrupt
            return
        self._signal_number, self._first_at = number, time.monotonic()
        if not self._is_heeded:
            raise KeyboardInterrupt
        if os.isatty(_STDERR) and os.environ.get("LOCAL_RANK", "0") == "0":
            # Not print: the signal may have come in the middle of another write.
            os.write(_STDERR, b"\nSaving and stopping. Press Ctrl-C again to stop at once.\n")
