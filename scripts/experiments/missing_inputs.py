"""S2TX, Table 2: forecasts from inputs that miss runs of four steps, against SST.

Each model trains on the whole data. Its test inputs then lose runs at random, in each channel on its own, and
the last value fills them. The truth stays whole.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from vi2d.data import LONG_SERIES, ForecastSplit, load
from vi2d.runs.keys import parse_arguments
from vi2d.runs.runner import run
from vi2d.runs.saved import SavedModel
from vi2d.tasks.forecast.long.model import LongForecaster, Scaled
from vi2d.training.processes import Processes

RUN_LENGTH, PERCENTS = 4, (0, 4, 8, 16, 24, 32, 40)
KEYS = {"task": "long_forecast", "task.horizon": 96, "data": "etth1", "preset": "paper"}


def with_gaps(values: np.ndarray, percent: int) -> np.ndarray:
    """(rows, channels), with NaN in that share. A larger share keeps the gaps of a smaller one."""
    draws = np.random.default_rng(0).random((-(-len(values) // RUN_LENGTH), values.shape[1]))
    return np.where(draws.repeat(RUN_LENGTH, axis=0)[: len(values)] < percent / 100, np.nan, values)


def mean_squared_error(model: LongForecaster, split: ForecastSplit, percent: int) -> float:
    table = split.table
    gappy, whole = (
        Scaled(one, model.learned) for one in (replace(table, values=with_gaps(table.values, percent)), table)
    )
    origins = np.arange(
        split.validation_end + model.lookback * (not split.overlap), len(table) - model.horizon + 1
    )

    def errors(batch: np.ndarray) -> torch.Tensor:
        forecast = model(*gappy.inputs(batch))[0]
        return (forecast - whole.future(batch)).square().nanmean((1, 2))

    return Processes().map(errors, origins, model.eval_batch_size).nanmean().item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("keys", nargs="*", help=f"key=value words that override {KEYS}")
    parser.add_argument("--out", type=Path, default=Path("runs/missing_inputs"))
    options = parser.parse_args()
    keys = KEYS | parse_arguments(options.keys)

    table = pd.DataFrame(index=pd.Index(PERCENTS, name="missing, %"))
    for backbone in ("s2tx", "sst"):
        outcome = run({**keys, "backbone": backbone, "out": str(options.out / backbone)})
        model = SavedModel(outcome.folder).model()
        assert isinstance(model, LongForecaster)
        (read,) = load(model.config.data, LONG_SERIES, model.config.task.name).entities.values()
        split = read()
        errors = np.array([mean_squared_error(model, split, percent) for percent in PERCENTS])
        table[f"{backbone} MSE"] = errors.round(4)
        table[f"{backbone} rise, %"] = (100 * (errors / errors[0] - 1)).round(1)
    print(table.to_string())


if __name__ == "__main__":
    main()
