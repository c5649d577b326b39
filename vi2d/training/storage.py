"""Files that are either whole or absent, and that hold no code."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import safetensors.torch
from safetensors import SafetensorError
from torch import Tensor

from vi2d.errors import UserError

PARTIAL_SUFFIX = ".partial"


def write_atomically(path: Path, content: bytes | str) -> None:
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the path's place once the block has ended without an error."""
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        # Windows refuses to replace a file that is open, with the error for a lack of rights.
        is_held = isinstance(error, PermissionError) and os.path.isfile(path)  # noqa: PTH113 (never raises)
        remedy = "Close any program that has it open" if is_held else "Free some space"
        raise UserError(
            f"Could not write {path}: {error.strerror}. What was saved before is intact. {remedy} or "
            "correct the path, and repeat the command."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
    _sync_names(path.parent)


def _sync_names(folder: Path) -> None:
    """So that after a power cut no file is there without those that were written before it."""
    with suppress(OSError):  # Not every system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_json(path: Path, content: Any, with_checksum: bool = False) -> None:
    """Strict JSON: NaN and infinity become null. The checksum is of the content, however it is laid out."""
    content = _finite(content)
    if with_checksum:
        content = {"checksum": sha256(json.dumps(content).encode()), **content}
    write_atomically(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def read_json(path: Path, version: int) -> dict[str, Any]:
    """A JSON object whose `format` is at most `version`, and which matches its checksum if it has one."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise damaged(path, error) from error
    require_format(path, content, version)
    if content.pop("checksum", None) not in (None, sha256(json.dumps(content).encode())):
        raise damaged(path, 'it does not match its checksum; if you edited it, remove its "checksum" line')
    return content


def write_tensors(path: Path, tensors: dict[str, Tensor]) -> str:
    """Returns the file's checksum, for the JSON that describes it."""
    copies = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    write_atomically(path, content := safetensors.torch.save(copies))
    return sha256(content)


def read_tensors(path: Path, checksum: str | None) -> dict[str, Tensor]:
    try:
        return safetensors.torch.load(read_checked(path, checksum))
    except SafetensorError as error:
        raise damaged(path, error) from error


def read_checked(path: Path, checksum: str | None) -> bytes:
    """A file's bytes, once they have matched their checksum.

    checksum: None for a file of an earlier release, which stored none.
    """
    try:
        content = path.read_bytes()
    except OSError as error:
        raise damaged(path, error.strerror) from error
    if checksum is not None and checksum != sha256(content):
        raise damaged(path, "it does not match the checksum that was saved with it")
    return content


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def require_format(path: Path, content: Any, version: int) -> None:
    found = content.get("format") if isinstance(content, dict) else None
    if not isinstance(found, int):
        raise damaged(path, "it states no format")
    if found > version:
        raise UserError(
            f"{path} has format {found}, and this vi2d reads formats up to {version}. Upgrade vi2d."
        )


def damaged(path: Path, cause: object) -> UserError:
    return UserError(
        f"{path} is damaged or missing ({cause}). Restore it from a copy, or train again in a new folder."
    )


def _finite(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
