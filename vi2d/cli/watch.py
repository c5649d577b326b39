"""`vi2d watch`."""

import argparse
import codecs
import re
import sys
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import cast

from vi2d.cli.display import plain_console
from vi2d.data.files.opening import with_windows_bytes
from vi2d.errors import UserError
from vi2d.runs.journal import Journal
from vi2d.runs.keys import parse_arguments
from vi2d.runs.predict import open_model
from vi2d.runs.watch import Watch
from vi2d.tasks.anomaly.model import Detector
from vi2d.training.checkpoint import checksum

BYTES_AT_ONCE, LONGEST_LINE = 2**18, 2**22


def execute(options: argparse.Namespace) -> int:
    task, model = open_model(
        options.model, "input.csv", options.entity, parse_arguments(options.keys), options.allow_import
    )
    if task.settings.name != "anomaly":
        raise UserError(
            f"Only a detector can watch, and this model's task is {task.settings.name}. Use `vi2d predict`."
        )
    watch = Watch(cast(Detector, model), task.config.data, options.rows, plain_console(stderr=True).print)
    path = Path(options.state).expanduser() if options.state else None
    weights = {name: tensor for name, tensor in model.state_dict().items() if tensor.numel()}
    journal = Journal(path, checksum(weights), sys.stdout)
    with journal.held() as earlier:
        if earlier is not None:
            watch.restore(earlier)
        for lines in _arriving(
            cast(BufferedReader, sys.stdin.buffer), task.config.data.encoding or model.config.data.encoding
        ):
            before, output = watch.n_rows, watch.take(lines)
            if watch.n_rows > before:
                journal.commit(watch.snapshot, output)
    return 0


def _arriving(source: BufferedReader, encoding: str | None) -> Iterator[list[str]]:
    """All the whole lines that are there, without waiting for more."""
    content = source.read1(BYTES_AT_ONCE)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None or encoding.lower().startswith("utf"):
        encoding = "utf-8"
    try:
        decode = codecs.getincrementaldecoder(encoding)(
            "surrogateescape" if encoding == "utf-8" else "replace"
        ).decode
    except LookupError:
        raise UserError(f"Unknown data.encoding {encoding!r}. Give a name such as utf-8 or cp1251.") from None
    rest = ""
    while content:
        *lines, rest = re.split("\r\n?|\n", rest + with_windows_bytes(decode(content)))
        rest = rest[-LONGEST_LINE:]
        yield lines
        content = source.read1(BYTES_AT_ONCE)
    yield [rest]
