"""`vi2d download`: fetch a named data set."""

import argparse

from vi2d.data import download
from vi2d.errors import printable, require_choice
from vi2d.runs.keys import parse_arguments


def execute(options: argparse.Namespace) -> int:
    keys = parse_arguments(options.keys)
    for key in keys:
        require_choice("key", key, ("data.name", "data.root"))
    print(printable(str(download(options.name, keys.get("data.root"), keys.get("data.name")))))
    return 0
