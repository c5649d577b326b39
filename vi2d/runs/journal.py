"""The state file of a watch: where it stands, and which of its lines have gone out.

The file is one line of JSON, which includes the lines that are due, and then a dot for each that was written.
"""

import json
import os
import select
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from filelock import FileLock, Timeout

from vi2d.errors import UserError
from vi2d.training.storage import require_format, write_atomically

FORMAT = 1


class Journal:
    """path: None to keep nothing. model: tells this model from any other."""

    def __init__(self, path: Path | None, model: str, output: TextIO) -> None:
        self.path, self.model, self.output = path, model, output

    @contextmanager
    def held(self) -> Iterator[dict[str, Any] | None]:
        """Writes what an earlier watch still owed, and yields its state if there was one."""
        if self.path is None:
            yield None
            return
        lock = FileLock(self.path.with_name(f".{self.path.name}.lock"))
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise UserError(
                f"Another watch is using {self.path}. Stop it, or choose another --state."
            ) from None
        except OSError as error:
            raise UserError(
                f"Cannot use --state {self.path}: {error.strerror}. Choose another file."
            ) from error
        try:
            yield self._resume(self.path)
        finally:
            lock.release()

    def commit(self, state: Callable[[], dict[str, Any]], lines: list[str]) -> None:
        """The state is safe before any of the lines that led to it goes out."""
        if self.path is None:
            self.output.write("".join(f"{line}\n" for line in lines))
            self.output.flush()
            return
        content = {"format": FORMAT, "model": self.model, "watch": state(), "lines": lines}
        write_atomically(self.path, json.dumps(content) + "\n")
        self._send(self.path, lines)

    def _resume(self, path: Path) -> dict[str, Any] | None:
        try:
            if not path.exists() or not (text := path.read_bytes()):
                return None
            first, _, dots = text.partition(b"\n")
            content = json.loads(first)
            model, state, lines = content["model"], content["watch"], content["lines"]
        except (OSError, ValueError, KeyError, TypeError):
            raise UserError(
                f"{path} is damaged, or is no state of a watch. Give another --state, or delete it."
            ) from None
        require_format(path, content, FORMAT)
        if model != self.model:
            raise UserError(f"{path} is the state of another model. Give another --state, or delete it.")
        self._send(path, lines[dots.count(b".") :])
        return dict(state)

    def _send(self, path: Path, lines: list[str]) -> None:
        """A line and its dot cannot be written as one, so nothing that can wait stands between the two."""
        with path.open("ab", buffering=0) as file:
            for line in lines:
                with suppress(OSError, ValueError):  # not every output can be asked whether it has room
                    select.select([], [self.output], [])
                file.write(b".")
                try:
                    self.output.write(f"{line}\n")
                    self.output.flush()
                except OSError:
                    file.truncate(file.seek(-1, os.SEEK_END))
                    raise
