"""`vi2d forecast`."""

import argparse
from functools import partial

from vi2d.cli.importing import quick_imports
from vi2d.errors import UserError


def execute(options: argparse.Namespace) -> int:
    with quick_imports():
        from vi2d.cli.compiling import announcing_compilation
        from vi2d.cli.output import keys_of
        from vi2d.cli.planning import write_plan
        from vi2d.runs.forecast import untrained_job
    keys = keys_of(options)
    for flag in ("horizon", "level"):
        if (value := getattr(options, flag)) is not None:
            if f"task.{flag}" in keys:
                raise UserError(f"--{flag} and task.{flag} are the same setting. Keep one.")
            keys[f"task.{flag}"] = value
    with announcing_compilation():
        write_plan(options, partial(untrained_job, options.file, keys))
    return 0
