"""Downloads that either arrive whole and checked, or leave nothing that looks like a data set."""

import hashlib
import os
import shutil
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath

from vi2d.data.formats import opening
from vi2d.data.named.sets import Remote, find_file, find_files
from vi2d.errors import UserError

ATTEMPTS = 3
PAUSE_SECONDS = 0.5
CONNECT_SECONDS, READ_SECONDS = 4, 20
_FIRST_BYTES = {".npy": b"\x93NUMPY", ".npz": b"PK", ".zip": b"PK"}

Report = Callable[[float], None]  # takes the share of one file that has arrived


class DownloadError(Exception):
    """lasting: whether asking the same address again is pointless."""

    def __init__(self, message: str, *, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


def _receive(url: str, target: Path, report: Report) -> None:
    import requests  # slow to import, and most runs download nothing

    answered = False
    try:
        with requests.get(url, stream=True, timeout=(CONNECT_SECONDS, READ_SECONDS)) as response:
            answered, status = True, response.status_code
            if status != 200:
                raise DownloadError(f"{url} answered HTTP {status}", lasting=status < 500 and status != 429)
            stated = response.headers.get("Content-Length", "")
            size = int(stated) if stated.isdecimal() else 0
            with target.open("wb") as file:
                for block in response.iter_content(2**18):
                    if max(size, file.tell()) > opening.MAX_BYTES:
                        raise DownloadError(f"{url} is larger than the limit on a file", lasting=True)
                    file.write(block)
                    report(min(response.raw.tell() / size, 1) if size else 0)
                file.flush()
                os.fsync(file.fileno())
    except requests.RequestException as error:
        if answered:
            raise DownloadError(f"the connection to {url} broke off") from error
        raise DownloadError(
            f"there is no connection to {url}", lasting=isinstance(error, requests.Timeout)
        ) from error


def _verify(remote: Remote, url: str, path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(64)
        # Without a checksum, at least tell the data from a login page or a Git LFS pointer.
        page = head.lstrip().startswith((b"<", b"version https:"))
        if not head or page or not head.startswith(_FIRST_BYTES.get(Path(remote.path).suffix, b"")):
            raise DownloadError(f"{url} sent something other than the data", lasting=True)
        if remote.checksum:
            kind, expected = remote.checksum.split(":")
            blob = b"blob %d\0" % path.stat().st_size
            digest = hashlib.sha1(blob, usedforsecurity=False) if kind == "git" else hashlib.sha256()
            file.seek(0)
            if hashlib.file_digest(file, lambda: digest).hexdigest() != expected:
                raise DownloadError(f"the file from {url} has the wrong checksum")


def _unpack(remote: Remote, url: str, path: Path, staging: Path) -> None:
    """Keep the expected members, under our own names, so that no path in the archive is ever followed."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(member.filename).name: member for member in archive.infolist()}
            for name in remote.members:
                opening.check_unpacked(path, members[name].file_size)
                with archive.open(members[name]) as source, (staging / "member.part").open("wb") as file:
                    shutil.copyfileobj(source, file)
                (staging / "member.part").replace(staging / "files" / name)
    except KeyError as error:
        raise DownloadError(f"{url} does not hold {error}", lasting=True) from error
    except UserError as error:
        raise DownloadError(f"{url} unpacks to more than the limit", lasting=True) from error
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DownloadError(f"the archive from {url} is damaged") from error


def _stage(remote: Remote, staging: Path, report: Report) -> None:
    """Try each address in turn until one gives the right file."""
    part, target = staging / "download.part", staging / "files" / remote.path
    target.parent.mkdir(parents=True, exist_ok=True)
    failures = {}
    for url in remote.urls:
        for attempt in range(ATTEMPTS):
            time.sleep(PAUSE_SECONDS * attempt)
            try:
                _receive(url, part, report)
                _verify(remote, url, part)
                if remote.members:
                    _unpack(remote, url, part, staging)
                else:
                    part.replace(target)
                return
            except DownloadError as error:
                failures[url] = str(error)
                if error.lasting:
                    break
            finally:
                part.unlink(missing_ok=True)
    raise DownloadError("; ".join(failures.values()))


def _publish(files: Path, folder: Path) -> None:
    """A new folder appears in one rename. One that exists gains whole files and loses none."""
    if not folder.exists():
        files.rename(folder)
        return
    for path in sorted(path for path in files.rglob("*") if path.is_file()):
        if not find_file(folder, str(name := path.relative_to(files))):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(path, folder / name)


@contextmanager
def _bar(name: str, n_files: int, show: bool | None) -> Iterator[Callable[[int, float], None]]:
    if not (sys.stderr.isatty() if show is None else show):
        yield lambda done, share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(f"Downloading {name}", total=n_files)
        yield lambda done, share: progress.update(task, completed=done + share)


def _lacking(remotes: Sequence[Remote], folder: Path) -> list[Remote]:
    return [remote for remote in remotes if not find_files(folder, *(remote.members or [remote.path]))]


def fetch(name: str, remotes: Sequence[Remote], folder: Path, *, progress: bool | None) -> None:
    """Bring the files that `folder` lacks. They wait in a hidden folder until all are there.

    Checked files outlive a failure, so the next try goes on from them. Processes take turns.
    """
    if not _lacking(remotes, folder):
        return
    if os.environ.get("VI2D_OFFLINE", "0") not in ("", "0"):
        raise DownloadError("VI2D_OFFLINE is set")
    from filelock import FileLock

    staging = folder.with_name(f".{folder.name}.{name}.partial")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_name(f".{folder.name}.lock")):
            if not (lacking := _lacking(remotes, folder)):
                return
            waiting = _lacking(lacking, staging / "files")
            with _bar(name, len(waiting), progress) as report:
                for done, remote in enumerate(waiting):
                    _stage(remote, staging, partial(report, done))
                    report(done, 1)
            _publish(staging / "files", folder)
            shutil.rmtree(staging)
    except OSError as error:
        raise DownloadError(f"cannot write under {folder.parent} ({error.strerror})") from error
