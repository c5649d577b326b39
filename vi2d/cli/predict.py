"""`vi2d predict`."""

import argparse

from vi2d.cli.output import output_path, write_output
from vi2d.runs.keys import parse_arguments
from vi2d.runs.predict import predict_file


def execute(options: argparse.Namespace) -> int:
    output = output_path(options)
    predictions, notes = predict_file(
        options.model,
        options.file,
        entity=options.entity,
        level=options.level,
        reading=parse_arguments(options.keys),
        allow_import=options.allow_import,
        events=options.events,
    )
    write_output(output, predictions, notes, "event" if options.events else "row")
    return 0
