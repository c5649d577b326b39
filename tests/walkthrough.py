"""Following the README or a tutorial as its reader does, but within this process, which saves the imports."""

import io
import os
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from tests.pages import blocks
from vi2d.cli import main

# Which sensors come after the one most to blame is a close call, as are all digits.
_VARYING = re.compile(r"\d[\d.:-]*(e-\d+)?|─+|speed|flow|pressure|current|vibration|\w+_temp|tank_level")


def walk(page):
    """Run the blocks in the working directory, with training cut to 2 steps. Returns all that they print.

    A `text` block has to show what the block before it printed.
    """
    variables, printed = {}, []
    for language, file, code in blocks(page):
        if file:
            Path(file).write_text(code, "utf-8")
        elif language == "text":
            assert shows(code, printed[-1]), (
                f"{page.name} shows\n{code}\nbut this was printed:\n{printed[-1]}"
            )
        elif not code.startswith(("pip ", "make ")):
            with redirect_stdout(output := io.StringIO()), redirect_stderr(output):
                if language == "python":
                    exec(
                        compile(re.sub(r"max_steps=[1-9]\d*", "max_steps=2", code), page.name, "exec"),
                        variables,
                    )
                else:
                    for command in re.split(r" && |\n", code.strip()):
                        assert _status(shlex.split(command)) == 0, f"{command}\n{output.getvalue()}"
            printed.append(output.getvalue())
    return "".join(printed)


def shows(shown, printed):
    """Whether each shown line was printed, in that order, whatever its numbers and spaces.

    A line may stand for its repeats, since the rows of a table can vary in number.
    """
    rest = _shapes(printed)
    for line in _shapes(shown):
        if line not in rest:
            return False
        rest = rest[rest.index(line) :]
    return True


def _shapes(text):
    return [_VARYING.sub("#", line).split() for line in text.splitlines() if line.strip() not in ("", "...")]


def _status(words):
    match words:
        case ["cd", folder]:
            os.chdir(folder)
        case ["head", "-n", count, file]:
            print(*Path(file).read_text("utf-8").splitlines()[: int(count)], sep="\n")
        case ["vi2d", *arguments, "<", file]:
            with Path(file).open() as rows, patch("sys.stdin", rows):
                return main(arguments)
        case ["vi2d", "run" | "sweep" as command, *keys]:
            return main([command, *keys, "train.max_steps=2"])
        case ["vi2d", *arguments]:
            return main(arguments)
        case _:
            return "not a command that the tests know"
    return 0
