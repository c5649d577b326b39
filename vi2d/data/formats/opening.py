"""From a path to its bytes, text or arrays, within the limits on size."""

import codecs
import gzip
import io
import math
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from vi2d.errors import UserError

MAX_BYTES = 2 * 2**30
MAX_CELLS = 250_000_000
MAX_COLUMNS = 20_000
MAX_RATIO = 200  # of unpacked to packed size, for archives that unpack to more than SMALL_BYTES
SMALL_BYTES = 128 * 2**20

_GZIP = b"\x1f\x8b"
_WINDOWS_1252 = bytes(range(256)).decode("cp1252", errors="replace")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def suffix_of(path: Path) -> str:
    """The lower-case extension, under any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def check_shape(path: object, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise UserError(
            f"{path} has {columns:,} columns. The limit is {MAX_COLUMNS:,} columns: use a part of it."
        )
    if rows * columns > MAX_CELLS:
        raise UserError(
            f"{path} reaches {rows:,} rows of {columns:,} columns. The limit is {MAX_CELLS:,} cells: use a "
            "part of it."
        )


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise UserError(f"{path} holds more than the limit of {MAX_BYTES / 2**30:g} GiB. Use a part of it.")
    if size > max(SMALL_BYTES, MAX_RATIO * path.stat().st_size):
        raise UserError(
            f"{path} unpacks to over {MAX_RATIO} times its size. If that is right, save it uncompressed."
        )


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        check_unpacked(path, path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not content:
        raise UserError(f"{path} is empty.")
    if not content.startswith(_GZIP):
        return content
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while block := stream.read(2**22):
                unpacked.write(block)
                check_unpacked(path, unpacked.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(path, error) from error
    return unpacked.getvalue()


def peek(path: Path, size: int) -> str:
    """The start of a file, roughly decoded. It is empty for a pipe, and where `read_bytes` would fail."""
    with suppress(OSError, EOFError, zlib.error):
        if path.is_file():
            with path.open("rb") as file:
                head = (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file).read(size)
            return head.decode(marked_encoding(head) or "utf-8", "ignore")
    return ""


def damaged(path: Path, cause: object) -> UserError:
    return UserError(
        f"{path} is damaged, or is not in the format that its name suggests ({cause}). Save or fetch it "
        "again."
    )


def open_zip(path: Path, content: bytes | None = None) -> zipfile.ZipFile:
    """An archive whose stated sizes are within the limits. zipfile never reads past a stated size."""
    try:
        archive = zipfile.ZipFile(path if content is None else io.BytesIO(content))
    except zipfile.BadZipFile as error:
        raise damaged(path, error) from error
    check_unpacked(path, sum(member.file_size for member in archive.infolist()))
    return archive


def marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def unmarked_encoding(head: bytes) -> str | None:
    """UTF-16 and UTF-32 show by their zero bytes. The latter reads as the former once zeros are dropped."""
    if not len(head) > head.count(0) > len(head) // 3:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def unknown_encoding(encoding: str | None) -> UserError:
    return UserError(f"Unknown data.encoding {encoding!r}. Give a name such as utf-8 or cp1251.")


def read_utf8(path: Path, encoding: str | None, notes: list[str]) -> bytes:
    """The file's text in UTF-8, with "\\n" ending its lines. As a `str` it could take four times the room."""
    content = read_bytes(path)
    marked = marked_encoding(content) or unmarked_encoding(content[:400])
    try:
        content = _recoded(content, marked or encoding or "utf-8")
    except LookupError:
        raise unknown_encoding(encoding) from None
    except UnicodeError as error:
        if marked or encoding:
            raise UserError(
                f"{path} is not {marked or encoding} text ({error}). Check data.encoding."
            ) from error
        # Byte by byte, so that one stray byte does not spoil a file that is otherwise UTF-8.
        content = _recoded(content, "utf-8", "surrogateescape")
        notes.append(
            "The file is not UTF-8, so it is read as Windows-1252. If names look wrong, set data.encoding"
        )
    if re.search(rb"[\x01-\x08]", content[:4096]) and b"\0" in content:
        raise UserError(f"{path} is not a text file. Use CSV, TSV, xlsx, Parquet, npy, npz or .ts.")
    if b"\r" in content:
        for ending in (b"\r\r\n", b"\r\n", b"\r"):
            content = content.replace(ending, b"\n")
    content = content.replace(b"\0", b"").rstrip(b"\x1a")
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    return content


def _recoded(content: bytes, encoding: str, errors: str = "strict") -> bytes:
    if encoding == "utf-8" and content.isascii():
        return content
    "".encode(encoding)  # refuses codecs that are not for text
    blocks, recoded = (
        (content[start : start + 2**20] for start in range(0, len(content), 2**20)),
        io.BytesIO(),
    )
    for text in codecs.iterdecode(blocks, encoding, errors):
        recoded.write(with_windows_bytes(text).encode())
    return recoded.getvalue()


def with_windows_bytes(text: str) -> str:
    """The bytes that `surrogateescape` kept as they were, read as Windows-1252."""
    return re.sub("[\udc80-\udcff]", lambda byte: _WINDOWS_1252[ord(byte[0]) - 0xDC00], text)


def _parse_array(path: Path, content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise UserError(f"{path} holds pickled objects, which could run code. Save plain numbers or strings.")
    check_shape(path, math.prod(shape), 1)
    if math.prod(shape) * dtype.itemsize > len(content):
        raise damaged(path, "it is shorter than its header states")
    return np.load(io.BytesIO(content), allow_pickle=False)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an npz file by name, or that of an npy file as "data"."""
    content = read_bytes(path)
    try:
        if not content.startswith(b"PK"):
            return {"data": _parse_array(path, content)}
        with open_zip(path, content) as archive:
            return {
                name.removesuffix(".npy"): _parse_array(path, archive.read(name))
                for name in archive.namelist()
            }
    except UserError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(path, error) from error
