"""`vi2d detect`."""

import argparse

from vi2d.cli.importing import quick_imports


def execute(options: argparse.Namespace) -> int:
    with quick_imports():
        from vi2d.cli.compiling import announcing_compilation
        from vi2d.cli.output import output_path, picture_path, write_output
        from vi2d.runs.detect import detect_file
        from vi2d.runs.keys import parse_arguments
    output = output_path(options)
    picture = picture_path(options, output, "events")
    with announcing_compilation():
        found = detect_file(options.file, parse_arguments(options.keys))
    if picture is not None:
        from vi2d.runs.plot_events import write_events_plot

        found.notes.append(f"Drew {write_events_plot(picture, found.judged)} in {picture}.")
    table = found.rows() if options.rows else found.events()
    found.notes += ["No row is flagged."] * table.empty
    write_output(output, table, found.notes, "row" if options.rows else "event")
    return 0
