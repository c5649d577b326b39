"""Print pip constraints that hold each dependency at the lower bound in pyproject.toml.

PyTorch stays at the version in constraints.txt, since another one is a download of several gigabytes.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def oldest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    matches = [re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", line) for line in project["dependencies"] + extras]
    pinned = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    bounds = [f"{match[1]}=={match[2]}" for match in matches if match and match[1] != "torch"]
    return bounds + [line for line in pinned if line.startswith("torch==")]


if __name__ == "__main__":
    print("\n".join(oldest_versions()))
