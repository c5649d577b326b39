"""`vi2d pretrain`: pretrain a forecaster."""

import argparse
import time

from vi2d.cli.compiling import announcing_compilation
from vi2d.cli.display import plain_console
from vi2d.runs.keys import parse_arguments
from vi2d.runs.pretrain import pretrain, recipe_for
from vi2d.training.launcher import first_to_say
from vi2d.training.loop import Hooks, Stopped

LOG_SECONDS = 30


def execute(options: argparse.Namespace) -> int:
    recipe, say = recipe_for(parse_arguments(options.keys)), plain_console().print
    losses: list[float] = []
    logged = time.monotonic()

    def stepped(done: int, total: int, loss: float) -> None:
        nonlocal logged
        losses.append(loss)
        if done == 1:  # which compiled the kernels
            logged = time.monotonic()
        if (passed := time.monotonic() - logged) > LOG_SECONDS:
            left = (total - done) * passed / len(losses) / 60
            say(f"step {done:,} of {total:,}, loss {sum(losses) / len(losses):.4f}, {left:.0f} min left")
            logged += passed
            losses.clear()

    try:
        with announcing_compilation():
            pretrain(recipe, Hooks(on_step=stepped, should_stop=options.stop.is_made), say)
        message, status = f"Saved in {recipe.out}. Use it as pretrained={recipe.out}.", 0
    except Stopped:
        message = f"Stopped. The work so far is saved in {recipe.out}. Repeat the same command to go on."
        status = options.stop.exit_status
    if first_to_say(message):
        say(message)
    return status
