"""The state file of a watch: where it stands, and which of its lines have gone out.

The file is one line of JSON, which includes the lines that are due, and then a dot for each that was written.
"""

import json
import os
import select
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from filelock import FileLock, Timeout
from torch import nn

from vi2d.errors import UserError, stale_lock_advice
from vi2d.training.checkpoint import checksum
from vi2d.training.storage import require_format, write_atomically

FORMAT = 2
PATIENCE = 20  # times as long as writing the state takes, which for a large fleet is long


class SavedWatch(NamedTuple):
    """What a state file holds. lines: those that have not been written yet."""

    state: dict[str, Any]
    lines: list[str]
    format: int


def identity_of(model: nn.Module) -> str:
    """Tells a detector from any other. Teaching it does not make it another."""
    tensors = model.state_dict().items()
    return checksum({name: x for name, x in tensors if x.numel() and not name.endswith("taught")})


def read_watch_state(path: Path, model: str | None) -> SavedWatch | None:
    """Read a state file. It returns None where nothing is kept yet.

    model: the identity that it must have, if any.
    """
    try:
        if not path.exists() or not (text := path.read_bytes()):
            return None
        first, _, dots = text.partition(b"\n")
        content = json.loads(first)
        own, state, lines = content["model"], content["watch"], content["lines"]
    except (OSError, ValueError, KeyError, TypeError):
        raise UserError(
            f"{path} is damaged, or is not the state file of a watch. Name another file, or delete this one."
        ) from None
    require_format(path, content, FORMAT)
    if model not in (None, own):
        raise UserError(f"{path} is the state of another model. Name another file, or delete this one.")
    return SavedWatch(dict(state), lines[dots.count(b".") :], content["format"])


def write_watch_state(path: Path, model: str, state: dict[str, Any], lines: list[str]) -> None:
    write_atomically(
        path, json.dumps({"format": FORMAT, "model": model, "watch": state, "lines": lines}) + "\n"
    )


@contextmanager
def locked(path: Path) -> Iterator[None]:
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        advice = stale_lock_advice(lock.lock_file)
        raise UserError(f"Another watch is using {path}. Stop it, or name another file. {advice}.") from None
    except OSError as error:
        raise UserError(f"Cannot keep the state in {path}: {error.strerror}. Name another file.") from error
    try:
        yield
    finally:
        lock.release()


class Journal:
    """Writes a watch's output and its state, so that a restart neither loses nor repeats a line.

    path: None to keep nothing. model: tells this model from any other.
    """

    def __init__(self, path: Path | None, model: str, output: TextIO) -> None:
        self.path, self.model, self.output = path, model, output
        self.is_behind, self._due = False, 0.0

    @contextmanager
    def held(self) -> Iterator[SavedWatch | None]:
        """Writes what an earlier watch still owed, and yields its state if there was one."""
        if self.path is None:
            yield None
            return
        with locked(self.path):
            if stored := read_watch_state(self.path, self.model):
                self._send(self.path, stored.lines)
            yield stored

    def moved_on(self, state: Callable[[], dict[str, Any]], lines: list[str]) -> None:
        """Commit, unless no line is due and the state was written only just now."""
        self.is_behind = self.path is not None
        if lines or time.monotonic() >= self._due:
            self.commit(state, lines)

    def commit(self, state: Callable[[], dict[str, Any]], lines: list[str]) -> None:
        """The state is safe before any of the lines that led to it goes out."""
        if self.path is None:
            self.output.write("".join(f"{line}\n" for line in lines))
            self.output.flush()
            return
        began = time.monotonic()
        write_watch_state(self.path, self.model, state(), lines)
        self.is_behind, self._due = False, began + PATIENCE * (time.monotonic() - began)
        self._send(self.path, lines)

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
                except (OSError, UserError):
                    file.truncate(file.seek(-1, os.SEEK_END))
                    raise
