"""`vi2d watch`: detect anomalies in rows as they arrive."""

import argparse
import sys
from io import BufferedReader
from pathlib import Path
from typing import cast

from vi2d.cli.display import plain_console
from vi2d.data.feed.decoding import arriving_lines
from vi2d.errors import UserError
from vi2d.runs.keys import parse_arguments
from vi2d.runs.predict import open_model
from vi2d.runs.saved import upgraded_watch_state
from vi2d.tasks.anomaly.live.journal import Journal, identity_of
from vi2d.tasks.anomaly.live.watch import Watch
from vi2d.tasks.anomaly.model import Detector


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
    journal = Journal(path, identity_of(model), sys.stdout)

    def waiting(seconds: float) -> None:
        if (output := watch.waited(seconds)) or journal.is_behind:
            journal.commit(watch.snapshot, output)

    with journal.held() as earlier:
        if earlier is not None:
            watch.restore(upgraded_watch_state(earlier.state, earlier.format))
        source = cast(BufferedReader, sys.stdin.buffer)
        for lines in arriving_lines(source, task.config.data.encoding, model.config.data.encoding, waiting):
            before, output = watch.streams.n_rows, watch.take(lines)
            if watch.streams.n_rows > before:
                journal.moved_on(watch.snapshot, output)
        if journal.is_behind:
            journal.commit(watch.snapshot, [])
    watch.report_repeats()
    return 0
