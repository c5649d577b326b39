"""Running a page of the docs: `python pages.py PAGE` runs it in the working directory."""

import re
import shlex
import sys
from pathlib import Path

from vi2d.cli import main

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page):
    """(language, the file that a first comment names or None, code) for each block."""
    found = re.findall(r"^```(\w+)\n(?:# (\S+\.py)\n)?(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, file or None, code) for language, file, code in found]


def run_page(page):
    """Run the examples in order, with any training cut to 2 steps, and return their variables."""
    variables = {}
    for language, file, code in blocks(page):
        quick = re.sub(r"max_steps=[1-9]\d*", "max_steps=2", code)
        if language == "bash":
            for command in quick.replace("\\\n", " ").splitlines():
                assert main(shlex.split(command)[1:]) == 0, command
        elif language == "python" and file is None:
            exec(compile(quick, page.name, "exec"), variables)
    return variables


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
