"""Horizon 96 on the long-forecasting sets with no training, beside a trained model and Chronos-Bolt tiny.

    python scripts/experiments/untrained_long.py FOLDER [NAME ...]

The folder holds ETTh1.csv.gz and the others. All methods forecast from the same evenly spread test origins,
and are scored on the benchmark's scale. --chronos needs chronos-forecasting, and no vi2d.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

HORIZON, CONTEXT = 96, 4096
STEPS = {"ETTh1": "h", "ETTh2": "h", "ETTm1": "15min", "ETTm2": "15min", "weather": "10min"}

# From the rows and the first that tests: a function from a past to its forecast.
Method = Callable[[pd.DataFrame, int], Callable[[pd.DataFrame], np.ndarray]]


def untrained(rows: pd.DataFrame, test_start: int, **arguments: Any) -> Any:
    import vi2d

    model = vi2d.Forecaster(horizon=HORIZON, max_steps=0, **arguments).fit(rows[:test_start])
    return lambda past: model.update(past).predict().to_numpy()


def trained(rows: pd.DataFrame, test_start: int, name: str) -> Any:
    """The default model of `task=long_forecast`, whose run needs the named set."""
    import vi2d
    from vi2d.runs.runner import run

    model = vi2d.load(run({"task": "long_forecast", "data": name, "task.horizon": HORIZON}).folder)
    return lambda past: model.update(past).predict().to_numpy()


def chronos(rows: pd.DataFrame, test_start: int) -> Any:
    import torch
    from chronos import BaseChronosPipeline

    model = BaseChronosPipeline.from_pretrained("amazon/chronos-bolt-tiny", device_map="cpu")

    def forecast(past: pd.DataFrame) -> np.ndarray:
        series = torch.tensor(past.to_numpy(np.float32).T)
        return model.predict_quantiles(series, HORIZON, quantile_levels=[0.5])[0][..., 0].numpy().T

    return forecast


def figures(method: Method, path: Path, step: str, n_origins: int) -> dict[str, float]:
    rows = pd.read_csv(path, index_col=0)
    rows.index = pd.date_range(rows.index[0], periods=len(rows), freq=step)
    borders = int(0.7 * len(rows)), len(rows) - int(0.2 * len(rows)), len(rows)
    if path.name.startswith("ETT"):
        borders = (8640, 11520, 14400) if step == "h" else (34560, 46080, 57600)
    train_end, test_start, end = borders
    forecast, deviation = method(rows, test_start), rows[:train_end].to_numpy().std(0)
    forecast(rows[test_start - CONTEXT : test_start])  # so that no loading or compiling is timed
    origins, start = np.linspace(test_start, end - HORIZON, n_origins).astype(int), time.perf_counter()
    errors = [forecast(rows[row - CONTEXT : row]) - rows[row : row + HORIZON].to_numpy() for row in origins]
    rate = n_origins * rows.shape[1] / (time.perf_counter() - start)
    return {"MSE": np.mean(np.square(np.stack(errors) / deviation)), "series a second": rate}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--origins", type=int, default=60)
    parser.add_argument("--pretrained", help="other weights than the default")
    for flag in ("--trained", "--chronos"):
        parser.add_argument(flag, action="store_true")
    options, table = parser.parse_intermixed_args(), {}
    warnings.simplefilter("ignore")
    for name in options.names or STEPS:
        method: Method = partial(untrained, pretrained=options.pretrained)
        if options.trained or options.chronos:
            method = chronos if options.chronos else partial(trained, name=name)
        table[name] = figures(method, options.folder / f"{name}.csv.gz", STEPS[name], options.origins)
    results = pd.DataFrame(table)
    print(results.assign(mean=results.mean(axis=1)).round(4).to_string())


if __name__ == "__main__":
    main()
