"""`python readme_files.py FOLDER` writes there the files that the README's commands name, and its Python."""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

README = Path(__file__).parents[1] / "README.md"


def daily_waves(rows: int, columns: list[str]) -> pd.DataFrame:
    phases = 2 * np.pi * np.arange(rows)[:, None] / 24 + np.arange(len(columns))
    values = 10 + np.sin(phases) + np.random.default_rng(0).normal(0, 0.1, phases.shape)
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=rows, freq="h", name="time"), columns)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    # Names outside cp1252, which redirected output has on Windows.
    daily_waves(2000, ["flow", "Δp", "heat"]).to_csv(folder / "pump.csv")
    sales = daily_waves(1000, ["Łódź", "Paris"])
    sales[:900].to_csv(folder / "sales.csv")
    sales.to_csv(folder / "latest.csv")
    examples = re.findall(r"^```python\n(.*?)^```", README.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    (folder / "example.py").write_text("\n".join(examples), "utf-8")
