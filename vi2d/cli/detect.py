"""`vi2d detect`: list the anomalies of a file, without training."""

import argparse

from vi2d.cli.importing import quick_imports
from vi2d.errors import UserError

_FOR_NETWORKS = ("task.name", "task.network_weight", "task.masked_steps", "task.plain")


def execute(options: argparse.Namespace) -> int:
    with quick_imports():
        from vi2d.cli.compiling import announcing_compilation
        from vi2d.cli.output import output_path, picture_path, write_output
        from vi2d.runs.compose import compose
        from vi2d.runs.keys import parse_arguments
        from vi2d.tasks.anomaly.detection import detect_file
    output = output_path(options)
    picture = picture_path(options, output, "events")
    keys = parse_arguments(options.keys)
    for key in keys:
        if key in ("data.source", *_FOR_NETWORKS) or not key.startswith(("data.", "task.")):
            raise UserError(
                f"vi2d detect trains no network, and takes no {key}. It takes data.* keys and those of the "
                "scorer, such as task.false_alarm_rate. For the others, use `vi2d run task=anomaly`."
            )
    config = compose({**keys, "task": "anomaly", "data": options.file, "train.max_steps": 0})
    with announcing_compilation():
        found = detect_file(options.file, config, "task.window" in keys)
    if picture is not None:
        from vi2d.tasks.anomaly.plot import write_events_plot

        found.notes.append(f"Drew {write_events_plot(picture, found.judged)} in {picture}.")
    table = found.rows() if options.rows else found.events()
    found.notes += ["No row is flagged."] * table.empty
    write_output(output, table, found.notes, "row" if options.rows else "event")
    return 0
