"""Bytes that arrive a few at a time, as lines of text. The lines are the same however the bytes are cut."""

import codecs
import re
import select
import time
from collections.abc import Callable, Iterator
from io import BufferedReader
from itertools import chain

from vi2d.data.formats.opening import marked_encoding, unknown_encoding, unmarked_encoding, with_windows_bytes
from vi2d.errors import UserError

BYTES_AT_ONCE, LONGEST_LINE = 2**18, 2**22
_HEAD = 4  # bytes, as in the longest byte order mark
_WITHOUT_ZERO = 400
_LINE_END = re.compile("\r+\n?|\n")


def _codec(encoding: str) -> str:
    try:
        "".encode(encoding)  # refuses codecs that are not for text
    except (LookupError, UnicodeError):
        raise unknown_encoding(encoding) from None
    return codecs.lookup(encoding).name


def _encoding_of(head: bytes, given: str | None) -> str:
    if marked := marked_encoding(head):
        return marked
    if given and given.startswith(("utf-16", "utf-32")):
        order = (unmarked_encoding(head) or "le")[-2:]
        return given if given.endswith(("le", "be")) else f"{given}-{order}"
    return unmarked_encoding(head) or given or "utf-8"


def _checked(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    """Read as UTF-16 or UTF-32, other text would never end a line. It shows by having no zero byte."""
    left = _WITHOUT_ZERO if encoding.startswith(("utf-16", "utf-32")) else 0
    for chunk in chunks:
        if left and 0 in chunk[:left]:
            left = 0
        elif left and (left := left - len(chunk)) <= 0:
            raise UserError(f"Standard input is not {encoding} text. Check data.encoding.")
        yield chunk


def _mended(line: str, code_page: str | None) -> str:
    """A line that turned out not to be UTF-8 is read in that code page, or else as in a file."""
    line = line[-LONGEST_LINE:].replace("\0", "").rstrip("\x1a")
    if line.isascii() or (mended := with_windows_bytes(line)) == line:
        return line
    return line.encode(errors="surrogateescape").decode(code_page, "replace") if code_page else mended


def _is_ready(source: BufferedReader) -> bool:
    try:
        return bool(select.select([source], [], [], 1)[0])
    except (OSError, ValueError):  # not every input can be asked
        return True


def _chunks(source: BufferedReader, waiting: Callable[[float], None] | None) -> Iterator[bytes]:
    while True:
        began = time.monotonic()
        while waiting and not _is_ready(source):
            waiting(time.monotonic() - began)
        if not (chunk := source.read1(BYTES_AT_ONCE)):
            return
        yield chunk


def arriving_lines(
    source: BufferedReader,
    encoding: str | None,
    trained: str | None,
    waiting: Callable[[float], None] | None = None,
) -> Iterator[list[str]]:
    """All the whole lines that are there, without waiting for more.

    encoding: the key, if it was given. trained: training's, which serves for text that is not Unicode.
    waiting: is called every second while nothing comes, with the seconds so far.
    """
    encoding = encoding and _codec(encoding)
    code_page = trained if trained and not _codec(trained).startswith("utf") else None
    chunks, head = _chunks(source, waiting), b""
    while len(head) < _HEAD and (chunk := next(chunks, b"")):
        head += chunk
    encoding = _encoding_of(head[:_HEAD], encoding)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if "utf-8" in encoding else "replace")
    rest, returns = "", ""
    for chunk in _checked(chain([head], chunks), encoding):
        # A carriage return ends its line at once. It is kept, since a line feed may yet belong to it.
        text = returns + rest + decoder.decode(chunk)
        *lines, rest = _LINE_END.split(text)
        yield [_mended(line, code_page) for line in lines[bool(returns) :]]
        rest, returns = rest[-LONGEST_LINE:], "\r" * text.endswith("\r")
    if rest := rest + decoder.decode(b"", final=True):
        yield [_mended(rest, code_page)]
