"""Where a command's table goes: the file after -o, or standard output."""

import argparse
import io
import sys
from pathlib import Path

import pandas as pd

from vi2d.data.names import counted
from vi2d.errors import UserError, printable
from vi2d.runs.tables import require_table_suffix, to_csv, write_table


def output_path(options: argparse.Namespace) -> Path | None:
    if not options.output:
        return None
    output = Path(options.output).expanduser()
    require_table_suffix(output)
    if output.resolve() == Path(options.file).expanduser().resolve():
        raise UserError(f"-o {output} would overwrite the input. Choose another name.")
    return output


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
