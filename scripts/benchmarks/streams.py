"""Live anomaly detection beside River's half-space trees."""

import resource
from itertools import cycle, islice

import numpy as np
import pandas as pd
from river.anomaly import HalfSpaceTrees

from benchmarks.measure import Bench, Job, peak_megabytes, table
from vi2d import AnomalyDetector
from vi2d.data.names import counted

CHANNELS, TRAINING_ROWS = 38, 4000
MACHINES, METRICS, FLEET_ROWS, TICKS = 200, 8, 3000, 10
WARM_TICKS = 260  # River scores nothing until its first window of 250 rows is full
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


def fleet_detection(bench: Bench) -> str:
    random, n_rows = np.random.default_rng(0), FLEET_ROWS + 500
    times, day = pd.date_range("2025-01-01", periods=n_rows, freq="5min"), np.arange(n_rows) * 2 * np.pi / 288
    metrics = [f"metric {number}" for number in range(METRICS)]

    def machine() -> pd.DataFrame:
        values = np.sin(day[:, None] + random.random(METRICS)) / 5 + random.normal(
            0.5, 0.02, (n_rows, METRICS)
        )
        return pd.DataFrame(values, times, metrics)

    rows = pd.concat({f"host {number}": machine() for number in range(MACHINES)}, names=["host"]).reset_index(
        0
    )
    is_training = rows.index < times[FLEET_ROWS]
    stream = AnomalyDetector(entity_column="host", max_steps=0).fit(rows[is_training]).stream()
    ticks = [tick for _, tick in rows[~is_training].groupby(level=0)]
    records, coming = [tick[metrics].to_dict("records") for tick in ticks[:TICKS]], iter(ticks)
    forests = [HalfSpaceTrees(seed=0) for _ in range(MACHINES)]

    def river() -> None:
        for tick in records:
            for trees, record in zip(forests, tick, strict=True):
                trees.score_one(record)
                trees.learn_one(record)

    def ours() -> None:
        for tick in islice(coming, TICKS):
            stream.push(tick)

    ours()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    for _ in range(WARM_TICKS // TICKS):
        river()
    theirs, own = (1e3 * TICKS * MACHINES / ms for ms in bench.times(river, ours))
    bench.compare("A fleet, one row of each machine at a time", "River's half-space trees", own / theirs)
    return table(
        f"A fleet of {MACHINES} machines with {METRICS} metrics",
        ["", "Rows a second"],
        [
            ["`stream.push`, one row of each machine", own],
            ["River's `HalfSpaceTrees`, one per machine", theirs],
        ],
        f"The machines have no network. Before River ran, the process had peaked at {megabytes:.0f} MB.",
    )
