"""Where a command's table and picture go: the files after -o and --plot, or standard output."""

import argparse
import io
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from vi2d.data.names import counted
from vi2d.errors import UserError, printable
from vi2d.runs.keys import parse_arguments
from vi2d.runs.tables import require_table_suffix, to_csv, write_tables

_PICTURES = (".png", ".svg", ".pdf")


def output_path(options: argparse.Namespace) -> Path | None:
    if not options.output:
        return None
    output = Path(options.output).expanduser()
    require_table_suffix(output)
    require_other_file("-o", output, options.file)
    return output


def require_other_file(flag: str, path: Path, source: str) -> None:
    if path.resolve() == (given := Path(source).expanduser().resolve()):
        raise UserError(f"{flag} {path} would overwrite the input. Choose another name.")
    if given.is_dir() and path.resolve().is_relative_to(given):
        raise UserError(
            f"{flag} {path} lies in the input folder, and would be read with it. Put it elsewhere."
        )


def keys_of(options: argparse.Namespace) -> dict[str, Any]:
    """With the mean, which --totals implies."""
    keys: dict[str, Any] = parse_arguments(options.keys)
    if options.totals and keys.setdefault("task.point", "mean") != "mean":
        raise UserError("Only means add up, so --totals needs task.point=mean. Leave task.point out.")
    return keys


def picture_path(options: argparse.Namespace, output: Path | None, kind: str) -> Path | None:
    """The file that `--plot` draws to, if any. kind: what it shows, for its name where none is given."""
    if getattr(options, "plot", None) is None:
        return None
    if not options.plot:
        stem = Path(options.file).name.split(".")[0]
        return output.with_suffix(".png") if output else Path(f"{stem}-{kind}.png")
    if (path := Path(options.plot).expanduser()).suffix.lower() not in _PICTURES:
        raise UserError(f"--plot {options.plot}: the picture's name has to end in {', '.join(_PICTURES)}.")
    return path


def write_output(output: Path | None, table: pd.DataFrame, notes: list[str], row_name: str) -> None:
    write_in_parts(output, [table], lambda in_full: notes, row_name)


def write_in_parts(
    output: Path | None, tables: Iterable[pd.DataFrame], notes: Callable[[bool], list[str]], row_name: str
) -> None:
    """Write tables one after another as one output, and then show the notes.

    notes: gives them, in full or for a terminal, once the last table has been made.
    """
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", newline="")  # the same bytes as -o writes
        tables = list(tables)
    else:
        count = write_tables(output, tables, lambda: notes(True))
    for note in notes(False):
        print(printable(note), file=sys.stderr)
    if output is None:
        texts = (to_csv(table, has_header=not number) for number, table in enumerate(tables))
        sys.stdout.writelines(map(printable, texts) if sys.stdout.isatty() else texts)
    else:
        print(printable(f"Wrote {counted(count, row_name)} to {output}."), file=sys.stderr)
