"""Live anomaly detection beside River's half-space trees."""

from itertools import cycle

import numpy as np
import pandas as pd
from river.anomaly import HalfSpaceTrees

from benchmarks.measure import Bench, Job, peak_megabytes, table
from vi2d import AnomalyDetector
from vi2d.data.names import counted

CHANNELS, TRAINING_ROWS = 38, 4000
PUSHES = {1: 190, 1000: 4, 4000: 1}  # rows at a time, and pushes that are timed together


def live_detection(bench: Bench) -> str:
    random = np.random.default_rng(0)
    waves = np.sin(np.arange(5 * TRAINING_ROWS)[:, None] * 2 * np.pi / [50, 200, 1000])
    values = waves @ random.normal(0, 0.08, (3, CHANNELS)) + random.normal(0.5, 0.02, (len(waves), CHANNELS))
    rows = pd.DataFrame(values, columns=[f"sensor {number}" for number in range(CHANNELS)])
    detector, later = AnomalyDetector().fit(rows[:TRAINING_ROWS]), rows[TRAINING_ROWS:]

    # Each contender gets its rows ready made, in the form that it takes.
    records, trees = later[:1000].to_dict("records"), HalfSpaceTrees(seed=0)

    def river() -> None:
        for record in records:
            trees.score_one(record)
            trees.learn_one(record)

    def pushing(size: int, count: int) -> Job:
        stream = detector.stream()
        blocks = cycle([later[start : start + size] for start in range(0, min(len(later), 500 * size), size)])

        def job() -> None:
            for _ in range(count):
                stream.push(next(blocks))

        return job

    jobs = [river, *(pushing(*sizes) for sizes in PUSHES.items())]
    counts = [len(records), *(size * count for size, count in PUSHES.items())]
    theirs, *ours = (1e3 * count / ms for count, ms in zip(counts, bench.times(*jobs), strict=True))
    for size, rate in zip(PUSHES, ours, strict=True):
        what = f"Live detection, {counted(size, 'row')} at a time"
        bench.compare(what, "River's half-space trees", rate / theirs)
    first, whole = (peak_megabytes(pushing(1000, count)) for count in (100, 1000))
    return table(
        f"Live detection at {CHANNELS} channels",
        ["", "Rows a second"],
        [
            *(
                [f"`stream.push`, {counted(size, 'row')} at a time", rate]
                for size, rate in zip(PUSHES, ours, strict=True)
            ),
            ["River's `HalfSpaceTrees`, `score_one` and `learn_one`", theirs],
        ],
        f"Both have their default settings. Memory rises by {first:.0f} MB over 100,000 rows, and by "
        f"{whole:.0f} MB over a million.",
    )
