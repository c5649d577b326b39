"""`vi2d sweep` as a script, for `accelerate launch scripts/sweep.py key=value ...`."""

import sys

from vi2d.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", *sys.argv[1:]]))
