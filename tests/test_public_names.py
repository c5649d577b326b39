import subprocess
import sys
import tomllib
from pathlib import Path

import vi2d


def test_every_public_name_is_there_and_importing_loads_no_heavy_library():
    assert {"Forecaster", "load", "register_task", "layers"} < set(vi2d.__all__)
    assert all(getattr(vi2d, name) is not None for name in vi2d.__all__)
    code = "import sys, vi2d; assert not {'torch', 'pandas', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_wheel_takes_every_folder_of_code():
    root = Path(__file__).parents[1]
    settings = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    found = {
        ".".join([package, *file.parent.relative_to(root / folder).parts])
        for package, folder in settings["package-dir"].items()
        for file in (root / folder).rglob("*.py")
    }
    assert found == set(settings["packages"])
