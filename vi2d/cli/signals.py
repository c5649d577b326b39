"""Turning Ctrl-C and SIGTERM into a request to stop."""

import signal
import threading
import time
from types import FrameType
from typing import Any

# A launcher passes Ctrl-C on to processes that have already had it from the terminal.
_ECHO_SECONDS = 1.0


class StopRequest:
    """While in use, the first signal only sets `signal_number`. A later one interrupts at once."""

    def __init__(self) -> None:
        self.signal_number: int | None = None
        self._first_at = 0.0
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

    @property
    def exit_status(self) -> int:
        return 128 + (self.signal_number or signal.SIGTERM)

    def _receive(self, number: int, _: FrameType | None) -> None:
        if self.signal_number is None:
            self.signal_number, self._first_at = number, time.monotonic()
        elif time.monotonic() - self._first_at > _ECHO_SECONDS:
            raise KeyboardInterrupt
