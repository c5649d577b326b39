"""`python readme_files.py FOLDER` writes there the README's vi2d commands, its Python, and `cities.csv`."""

import re
import sys
from pathlib import Path

README = Path(__file__).parents[1] / "README.md"


def code(language: str, start: str = "") -> str:
    pattern = rf"^```{language}\n({start}.*?)^```"
    return "".join(re.findall(pattern, README.read_text("utf-8"), re.MULTILINE | re.DOTALL))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    # Names outside cp1252, which redirected output has on Windows.
    cities = "year,Łódź,Δp\n" + "".join(f"{2000 + n},{n % 7},{n % 5}\n" for n in range(25))
    files = {"commands.sh": code("sh", "vi2d "), "example.py": code("python"), "cities.csv": cities}
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8", newline="\n")
