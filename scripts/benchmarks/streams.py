"""Live anomaly detection beside River's half-space trees."""

from itertools import cycle

import numpy as np
import pandas as pd
from river.anomaly import HalfSpaceTrees

from benchmarks.measure import Bench, peak_megabytes, table
from vi2d import AnomalyDetector

CHANNELS, TRAINING_ROWS, BLOCK, SINGLES = 38, 4000, 1000, 190


def live_detection(bench: Bench) -> str:
    random = np.random.default_rng(0)
    waves = np.sin(np.arange(5 * TRAINING_ROWS)[:, None] * 2 * np.pi / [50, 200, 1000])
    values = waves @ random.normal(0, 0.08, (3, CHANNELS)) + random.normal(0.5, 0.02, (len(waves), CHANNELS))
    rows = pd.DataFrame(values, columns=[f"sensor {number}" for number in range(CHANNELS)])
    detector, later = AnomalyDetector().fit(rows[:TRAINING_ROWS]), rows[TRAINING_ROWS:]

    # Each contender gets its rows ready made, in the form that it takes.
    singles = [later[row : row + 1] for row in range(SINGLES)]
    blocks = cycle([later[start : start + BLOCK] for start in range(0, len(later), BLOCK)])
    records = later[:BLOCK].to_dict("records")
    trees, one_by_one, in_blocks = HalfSpaceTrees(seed=0), detector.stream(), detector.stream()

    def river() -> None:
        for record in records:
            trees.score_one(record)
            trees.learn_one(record)

    def million_rows() -> None:
        for _ in range(1_000_000 // BLOCK):
            in_blocks.push(next(blocks))

    times = bench.times(
        river, lambda: [one_by_one.push(row) for row in singles], lambda: in_blocks.push(next(blocks))
    )
    theirs, singly, blockwise = (
        1e3 * count / ms for count, ms in zip((BLOCK, SINGLES, BLOCK), times, strict=True)
    )
    bench.compare("Live detection, in blocks", "River's half-space trees", blockwise / theirs, 3)
    bench.compare("Live detection, row by row", "River's half-space trees", singly / theirs, 0.05)
    first, whole = peak_megabytes(lambda: in_blocks.push(next(blocks))), peak_megabytes(million_rows)
    return table(
        f"Live detection at {CHANNELS} channels",
        ["", "Rows a second"],
        [
            [f"`stream.push`, {BLOCK:,} rows at a time", blockwise],
            ["`stream.push`, one row at a time", singly],
            ["River's `HalfSpaceTrees`, `score_one` and `learn_one`", theirs],
        ],
        f"Both have their default settings. Memory rises by {first:.0f} MB during one block, and by "
        f"{whole:.0f} MB during a million rows.",
    )
