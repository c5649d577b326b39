"""Where a command's table and picture go: the files after -o and --plot, or standard output."""

import argparse
import io
import sys
from pathlib import Path

import pandas as pd

from vi2d.data.names import counted
from vi2d.errors import UserError, printable
from vi2d.runs.tables import require_table_suffix, to_csv, write_table

_PICTURES = (".png", ".svg", ".pdf")


def output_path(options: argparse.Namespace) -> Path | None:
    if not options.output:
        return None
    output = Path(options.output).expanduser()
    require_table_suffix(output)
    if output.resolve() == Path(options.file).expanduser().resolve():
        raise UserError(f"-o {output} would overwrite the input. Choose another name.")
    return output


def picture_path(options: argparse.Namespace, output: Path | None, kind: str) -> Path | None:
    """kind: what it shows, for its name where none is given."""
    if options.plot is None:
        return None
    if not options.plot:
        stem = Path(options.file).name.split(".")[0]
        return output.with_suffix(".png") if output else Path(f"{stem}-{kind}.png")
    if (path := Path(options.plot).expanduser()).suffix.lower() not in _PICTURES:
        raise UserError(f"--plot {options.plot}: the picture's name has to end in {', '.join(_PICTURES)}.")
    return path


def write_output(output: Path | None, table: pd.DataFrame, notes: list[str], row_name: str) -> None:
    for note in notes:
        print(printable(note), file=sys.stderr)
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", newline="")  # the same bytes as -o writes
        sys.stdout.write(to_csv(table))
    else:
        write_table(output, table)
        print(printable(f"Wrote {counted(len(table), row_name)} to {output}."), file=sys.stderr)
