"""Standard output that says so when it cannot be written."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from vi2d.errors import UserError


class _Descriptor(io.FileIO):
    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise UserError(
                f"Could not write to standard output: {error.strerror}. It is incomplete. Free some space "
                "or send it elsewhere, and repeat the command."
            ) from error


@contextmanager
def checked_output() -> Iterator[None]:
    """Redirected output is all written within the block, so that nothing is left to fail at Python's exit.

    It always has a buffer, since under PYTHONUNBUFFERED Python ignores a write that was cut short.
    """
    given = sys.stdout
    if given is not sys.__stdout__ or not isinstance(given, io.TextIOWrapper) or given.isatty():
        yield
        return
    given.flush()
    buffer = io.BufferedWriter(_Descriptor(given.fileno(), "w", closefd=False))
    stream = io.TextIOWrapper(buffer, given.encoding, given.errors, line_buffering=given.write_through)
    with stream, redirect_stdout(stream):
        yield
