"""`vi2d run` as a script, for `accelerate launch scripts/run.py key=value ...`."""

import sys

from vi2d.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
