"""`vi2d predict`."""

import argparse
import io
import sys
from pathlib import Path

from vi2d.cli.display import plain_console
from vi2d.data.names import counted
from vi2d.errors import UserError
from vi2d.runs.keys import parse_arguments
from vi2d.runs.predict import predict_file
from vi2d.runs.tables import require_table_suffix, to_csv, write_table


def execute(options: argparse.Namespace) -> int:
    output = Path(options.output).expanduser() if options.output else None
    if output is not None:
        require_table_suffix(output)
        if output.resolve() == Path(options.file).expanduser().resolve():
            raise UserError(f"-o {output} would overwrite the input. Choose another name.")
    predictions, notes = predict_file(
        options.model,
        options.file,
        entity=options.entity,
        level=options.level,
        reading=parse_arguments(options.keys),
        allow_import=options.allow_import,
        events=options.events,
    )
    console = plain_console(stderr=True)
    for note in notes:
        console.print(note)
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", newline="")  # the same bytes as -o writes
        sys.stdout.write(to_csv(predictions))
    else:
        write_table(output, predictions)
        console.print(f"Wrote {counted(len(predictions), 'event' if options.events else 'row')} to {output}.")
    return 0
