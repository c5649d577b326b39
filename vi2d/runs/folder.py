"""A run's folder: who may write to it, and where each thing lies."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from vi2d.errors import UserError
from vi2d.runs.keys import flatten
from vi2d.tasks.config import Config
from vi2d.training.storage import PARTIAL_SUFFIX, read_json, write_atomically, write_json

FORMAT = 1

_LOCK = ".lock"
# These change no result, so they may differ when a run goes on.
_INCIDENTAL = ("data.root", "train.checkpoint_seconds", "train.eval_batch_size")


def file_name(text: str) -> str:
    """Text from a user, as one harmless part of a path."""
    return re.sub(r"[^\w.=-]+", "_", text).strip(".")[:60] or "_"


@contextmanager
def claimed(path: Path, marker: str, identity: dict[str, Any]) -> Iterator[None]:
    """Hold `path` for the work that `identity` describes, which the file `marker` records.

    A folder with other files, another identity or another living owner is refused and left untouched.
    """
    try:
        if path.exists() and not (path / marker).is_file() and any(map(_is_foreign, path.iterdir())):
            raise UserError(f"out={path} already holds other files. Choose a new or an empty folder.")
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / _LOCK)
        lock.acquire(blocking=False)
    except Timeout:
        raise UserError(
            f"out={path} is in use by another process. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise UserError(f"Cannot use out={path}: {error.strerror}. Choose another folder.") from error
    try:
        if (path / marker).is_file():
            _require_same(path, read_json(path / marker, FORMAT).get("identity", {}), identity)
        else:
            write_json(path / marker, {"format": FORMAT, "identity": identity})
        yield
    finally:
        lock.release()


class RunFolder:
    def __init__(self, config: Config, data_name: str, data_files: list[Path]) -> None:
        self._settings = json.loads(json.dumps(config.to_dict()))
        self._identity = {
            key: value for key, value in flatten(self._settings).items() if key not in _INCIDENTAL
        }
        self._identity["the data's checksum"] = _checksum(data_files)
        # The same command finds its own folder again, and any other gets a new one.
        digest = hashlib.sha256(json.dumps(self._identity, sort_keys=True).encode()).hexdigest()[:8]
        default = Path(
            "runs", file_name(f"{config.task.name}-{data_name[:20]}-{config.backbone.name[:14]}-{digest}")
        )
        self.path = Path(config.out).expanduser() if config.out else default
        self.model, self.last_good = self.path / "model", self.path / "last_good"
        self.metrics, self.report = self.path / "metrics.json", self.path / "report.html"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with claimed(self.path, "run.json", self._identity):
            if not (self.path / "config.yaml").exists():
                write_atomically(
                    self.path / "config.yaml",
                    yaml.safe_dump(self._settings, sort_keys=False, allow_unicode=True),
                )
            yield

    def checkpoint(self, index: int) -> Path:
        return self.path / "entities" / f"{index}.checkpoint"

    def record(self, index: int) -> Path:
        return self.path / "entities" / f"{index}.json"

    def predictions(self, entity: str, n_entities: int) -> Path:
        return self.path / ("predictions.csv" if n_entities == 1 else f"predictions/{file_name(entity)}.csv")


def _is_foreign(path: Path) -> bool:
    return path.name != _LOCK and not (path.name.startswith(".") and path.name.endswith(PARTIAL_SUFFIX))


def _require_same(path: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    """Keys that a later release adds are missing from `stored`, and are not compared."""
    for key, value in stored.items():
        if identity.get(key) != value:
            raise UserError(
                f"out={path} holds a different run: {key} is {value} there, and {identity.get(key)} here. "
                "Choose another folder, or delete that one."
            )


def _checksum(paths: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]
