"""Downloads that either arrive whole and checked, or leave nothing that looks like a data set."""

import hashlib
import os
import shutil
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath

from vi2d.data.formats import opening
from vi2d.data.named.sets import Remote, find_file, find_files
from vi2d.errors import UserError, stale_lock_advice

ATTEMPTS = 3
PAUSE_SECONDS, LONGEST_PAUSE = 0.5, 60
CONNECT_SECONDS, READ_SECONDS = 4, 20
STALLED_SECONDS = 300  # longer than a living process goes without receiving a byte
_FIRST_BYTES = {".npy": b"\x93NUMPY", ".npz": b"PK", ".zip": b"PK"}

Report = Callable[[float], None]  # takes the share of one file that has arrived


class DownloadError(Exception):
    """A download has failed.

    lasting: whether asking the same address again is pointless. pause: the seconds to wait before that.
    """

    def __init__(self, message: str, *, lasting: bool = False, pause: float = 0) -> None:
        super().__init__(message)
        self.lasting, self.pause = lasting, pause


def _refusal(url: str, status: int, retry_after: str) -> DownloadError:
    from urllib3 import Retry, exceptions

    message, pause = f"{url} answered HTTP {status}", 0.0
    if status < 500 and status not in (408, 429):
        return DownloadError(message, lasting=True)
    with suppress(exceptions.InvalidHeader, ValueError, OverflowError):
        pause = Retry().parse_retry_after(retry_after)
        message += f" and asks to wait {pause:,.0f} s"
    return DownloadError(message, lasting=pause > LONGEST_PAUSE, pause=pause)


def _no_answer(url: str, error: BaseException) -> DownloadError:
    """requests wraps the reason in several errors that say less."""
    import ssl

    from requests import Timeout

    lasting = isinstance(error, Timeout)
    while (cause := error.__cause__ or error.__context__) and not isinstance(error, ssl.SSLError):
        error = cause
    if isinstance(error, ssl.SSLCertVerificationError):
        return DownloadError(
            f"the certificate of {url} is not trusted ({error.verify_message}). If your network has "
            "certificates of its own, set REQUESTS_CA_BUNDLE to their file",
            lasting=True,
        )
    return DownloadError(f"there is no connection to {url} ({error})", lasting=lasting)


def _receive(url: str, target: Path, report: Report) -> None:
    import requests  # slow to import, and most runs download nothing

    try:
        response = requests.get(url, stream=True, timeout=(CONNECT_SECONDS, READ_SECONDS))
    except OSError as error:
        raise _no_answer(url, error) from error
    try:
        with response:
            if response.status_code != 200:
                raise _refusal(url, response.status_code, response.headers.get("Retry-After", ""))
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
        raise DownloadError(f"the connection to {url} broke off") from error


def _verify(remote: Remote, url: str, path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(4096)
        # Without a checksum, at least tell the data from a login page, an error in JSON or a Git LFS pointer.
        text = head.translate(None, b"\xef\xbb\xbf\xfe\xff\0").lstrip()  # in any UTF, without its mark
        page = text.startswith((b"<", b"{", b"version https:"))
        if not text or page or not head.startswith(_FIRST_BYTES.get(Path(remote.path).suffix, b"")):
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
        pause = 0.0
        for attempt in range(ATTEMPTS):
            time.sleep(max(pause, PAUSE_SECONDS * attempt))
            try:
                _receive(url, part, report)
                _verify(remote, url, part)
                if remote.members:
                    _unpack(remote, url, part, staging)
                else:
                    part.replace(target)
                return
            except DownloadError as error:
                failures[url], pause = str(error), error.pause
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


def _turn_at(folder: Path) -> AbstractContextManager[object]:
    """Wait for another process's download, for as long as that moves on."""
    from filelock import FileLock, Timeout

    lock, before = FileLock(folder.with_name(f".{folder.name}.lock")), None
    while True:
        with suppress(FileNotFoundError):  # the owner has just moved a file
            now = {path: path.stat().st_mtime for path in folder.parent.glob(f".{folder.name}.*.partial/*")}
            if now == before:
                raise DownloadError(f"another process holds {folder}. {stale_lock_advice(lock.lock_file)}")
            before = now
        with suppress(Timeout):
            return lock.acquire(timeout=STALLED_SECONDS)


def fetch(name: str, remotes: Sequence[Remote], folder: Path, *, progress: bool | None) -> None:
    """Bring the files that `folder` lacks. They wait in a hidden folder until all are there.

    Checked files outlive a failure, so the next try goes on from them. Processes take turns.
    """
    if not _lacking(remotes, folder):
        return
    if os.environ.get("VI2D_OFFLINE", "0") not in ("", "0"):
        raise DownloadError("VI2D_OFFLINE is set")
    staging = folder.with_name(f".{folder.name}.{name}.partial")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _turn_at(folder):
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
