"""A run's folder: who may write to it, and where each thing lies."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from filelock import FileLock, Timeout

from vi2d.errors import UserError, stale_lock_advice
from vi2d.runs.keys import flatten
from vi2d.tasks.config import Config
from vi2d.training.checkpoint import Weights, checksum
from vi2d.training.storage import PARTIAL_SUFFIX, read_json, require_format, write_atomically, write_json
from vi2d.weights import SHIPPED

FORMAT = 3
METRICS_FORMAT = 1

_LOCK, _MARKER, _SETTINGS = ".lock", "run.json", "config.yaml"
# These are no part of the recipe, so they may differ when a run goes on.
INCIDENTAL = ("data.root", "device", "train.checkpoint_seconds", "train.eval_batch_size", "train.log_with")
# Keys that format 1 lacked. While one is None it is no part of a run's identity, so that a command still
# finds the folder that it made then.
ADDED_KEYS = (
    "data.aggregate",
    "data.baseline",
    "data.entity_column",
    "data.known",
    "data.separator",
    "data.static",
    "task.by_channel",
    "task.context",
    "task.distrust",
    "task.filters",
    "task.fixed_augment",
    "task.masked_steps",
    "task.memory",
    "task.network_weight",
    "task.plain",
    "task.point",
    "task.settle",
    "task.ceiling",
    "task.floor",
    "task.holidays",
    "task.keep_wild",
)

Identity = dict[str, Any]


def file_name(text: str) -> str:
    """Text from a user, as one harmless part of a path."""
    return re.sub(r"[^\w.=-]+", "_", text).strip(".")[:60] or "_"


def identify(config: Config, own_files: bool, pretrained: Weights | None) -> Identity:
    """All that decides a run's results. own_files: whether the data is the user's, not a named set.

    The config's paths are made absolute, so that it repeats the run from anywhere.
    """
    file_keys = ("source", "test") if own_files else ()
    for holder, key in [(config, "pretrained"), *((config.data, key) for key in ("root", *file_keys))]:
        is_shipped = key == "pretrained" and config.pretrained in SHIPPED
        if (value := getattr(holder, key)) and not is_shipped and (path := Path(value).expanduser()).exists():
            setattr(holder, key, os.fspath(path.resolve()))
    identity = {
        key: value
        for key, value in flatten(_settings(config)).items()
        if key not in INCIDENTAL and not (key in ADDED_KEYS and value is None)
    }
    files = [Path(value) for key in file_keys if (value := getattr(config.data, key))]
    identity["the data's checksum"] = _files_checksum([path for path in files if path.is_file()])
    if pretrained is not None:
        identity["the pretrained weights' checksum"] = checksum(pretrained)[:16]
    return identity


def short_digest(content: Any, letters: int = 8) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:letters]


@contextmanager
def claimed(path: Path, marker: str, field: str) -> Iterator[Any]:
    """Hold `path`, which is empty or has the JSON file `marker`. Yields that file's `field`, or None.

    A folder with other files or another living owner is refused and left untouched.
    """
    try:
        # A marker is written first and never removed before the rest, so it is looked for last.
        if path.exists() and _contents(path) and _marked(path / marker, field) is None:
            raise UserError(f"out={path} already holds other files. Choose a new or an empty folder.")
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / _LOCK)
        lock.acquire(blocking=False)
    except Timeout:
        raise UserError(
            f"out={path} is in use by another process. Wait for it, or choose another folder. "
            f"{stale_lock_advice(lock.lock_file)}."
        ) from None
    except OSError as error:
        raise UserError(f"Cannot use out={path}: {error.strerror}. Choose another folder.") from error
    try:
        yield _marked(path / marker, field)
    finally:
        lock.release()


def was_begun_earlier(path: Path, identity: Identity, until: int) -> bool:
    """Whether a release before the format `until` began this very run in that folder."""
    is_same = path.is_dir() and _marked(path / _MARKER, "identity") == identity
    return is_same and read_json(path / _MARKER, FORMAT)["format"] < until


class RunFolder:
    def __init__(self, config: Config, data_name: str, identity: Identity) -> None:
        self._settings, self._identity = _settings(config), identity
        # The same command finds its own folder again, and any other gets a new one.
        name = f"{config.task.name}-{data_name[:20]}-{config.backbone.name[:14]}-{short_digest(identity)}"
        self.path = Path(config.out).expanduser() if config.out else Path("runs", file_name(name))
        self.model, self.last_good = self.path / "model", self.path / "last_good"
        self.metrics, self.report = self.path / "metrics.json", self.path / "report.html"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """A run that fails before it has saved anything leaves the folder free for a mended command."""
        is_new = not self.path.exists()
        with claimed(self.path, _MARKER, "identity") as stored:
            if stored is not None:
                require_same(self.path, stored, self._identity)
            try:
                self._prepare(is_marked=stored is not None)
                yield
            except Exception:
                self._give_up_if_unused(is_new)
                raise

    @property
    def is_old(self) -> bool:
        """Whether an earlier release began the run."""
        return read_json(self.path / _MARKER, FORMAT)["format"] < FORMAT

    def checkpoint(self, index: int, entity: str) -> Path:
        return self.path / "entities" / f"{index}-{file_name(entity)}.checkpoint"

    def remove_checkpoints(self, index: int) -> None:
        for path in (self.path / "entities").glob(f"{index}-*.checkpoint*"):
            path.unlink()

    def record(self, index: int) -> Path:
        return self.path / "entities" / f"{index}.json"

    def table(self, kind: str, entity: str, entities: list[str]) -> Path:
        """The path of one entity's table.

        kind: such as "predictions". An entity is numbered where an earlier one has its file name.
        """
        name, place = file_name(entity), entities.index(entity)
        is_taken = any(file_name(other).casefold() == name.casefold() for other in entities[:place])
        name += f"~{place + 1}" * is_taken
        return self.path / (f"{kind}.csv" if len(entities) == 1 else f"{kind}/{name}.csv")

    def join_events(self, entities: list[str]) -> None:
        """Write the events of all machines as one table, worst first, with every cell as it was."""
        paths = [path for entity in entities if (path := self.table("events", entity, entities)).exists()]
        if tables := [pd.read_csv(path, dtype=str, keep_default_na=False) for path in paths]:
            events = pd.concat(tables).sort_values(
                "score", key=lambda text: -text.astype(float), kind="stable"
            )
            write_atomically(self.path / "events.csv", events.to_csv(index=False, lineterminator="\n"))

    def _prepare(self, is_marked: bool) -> None:
        if not is_marked:
            write_json(self.path / _MARKER, {"format": FORMAT, "identity": self._identity})
        if not (self.path / _SETTINGS).exists():
            text = yaml.safe_dump(self._settings, sort_keys=False, allow_unicode=True)
            write_atomically(self.path / _SETTINGS, text)
        for cut_short in (self.path / "entities").glob(f".*{PARTIAL_SUFFIX}"):
            cut_short.unlink()

    def _give_up_if_unused(self, remove: bool) -> None:
        with suppress(OSError):
            if _contents(self.path) <= {_SETTINGS, _MARKER}:
                for name in (_SETTINGS, _MARKER):
                    (self.path / name).unlink(missing_ok=True)
                if remove:
                    (self.path / _LOCK).unlink(missing_ok=True)
                    self.path.rmdir()


def _settings(config: Config) -> dict[str, Any]:
    """With lists for tuples, as they come back from a file."""
    return json.loads(json.dumps(config.to_dict()))


def _contents(folder: Path) -> set[str]:
    names = {path.name for path in folder.iterdir()} - {_LOCK}
    return {name for name in names if not (name.startswith(".") and name.endswith(PARTIAL_SUFFIX))}


def _marked(marker: Path, field: str) -> Any:
    """None also for a user's own file of that name."""
    try:
        content = json.loads(marker.read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError):
        return None
    if not (isinstance(content, dict) and isinstance(content.get("format"), int)):
        return None
    require_format(marker, content, FORMAT)
    return content[field] if isinstance(content.get(field), dict) else None


def require_same(path: Path, stored: Identity, identity: Identity) -> None:
    for key in stored | identity:
        if identity.get(key) != (value := stored.get(key)):
            raise UserError(
                f"out={path} holds a different run: {key} is {value} there, and {identity.get(key)} here. "
                "Choose another folder, or delete that one."
            )


def _files_checksum(paths: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]
