"""What describes a named set, and the helpers that its readers share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from vi2d.data.formats.opening import read_bytes

GITHUB = "https://raw.githubusercontent.com/"

Entities = Mapping[str, Callable[[], Any]]


@dataclass(frozen=True)
class Remote:
    """A file to download.

    path: where it goes in the set's folder. urls: its address, then any mirrors.
    checksum: "sha256:..." or "git:..." (git's hash of a blob), where one is known.
    members: for a zip archive, the names of the files to keep from it.
    """

    path: str
    urls: tuple[str, ...]
    checksum: str | None = None
    members: tuple[str, ...] = ()


@dataclass(frozen=True)
class NamedSet:
    """A benchmark set.

    folders: where it may lie under a root. Downloads go to the first.
    scan: lists the entities that a folder holds, each with its reader, without reading them.
    size, unit: how many entities the whole set has, and what they are.
    request: how to get a set that may not be downloaded.
    """

    name: str
    task: str
    description: str
    folders: tuple[str, ...]
    scan: Callable[[Path], Entities]
    remotes: tuple[Remote, ...] = ()
    size: int = 1
    unit: str = ""
    request: str = ""


def find_file(folder: Path, *names: str) -> Path | None:
    """The first of the names that exists, plain or gzipped."""
    paths = (folder / f"{name}{packed}" for name in names for packed in ("", ".gz"))
    return next((path for path in paths if path.is_file()), None)


def find_files(folder: Path, *names: str) -> list[Path]:
    """All of the named files, or none if one is missing."""
    paths = [path for name in names if (path := find_file(folder, name))]
    return paths if len(paths) == len(names) else []


def read_csv(path: Path, *, header: bool = True) -> pa.Table:
    """A publisher's file, whose form is known."""
    content = read_bytes(path)
    # One block, so that a column's type is inferred from all of its rows.
    options = csv.ReadOptions(
        autogenerate_column_names=not header, block_size=min(len(content) + 1, 2**31 - 1)
    )
    return csv.read_csv(pa.BufferReader(content), read_options=options)


def to_matrix(columns: list[pa.ChunkedArray]) -> np.ndarray:
    """(rows, columns) float64, NaN where a cell is empty."""
    return np.column_stack([column.cast(pa.float64()).to_numpy() for column in columns])
