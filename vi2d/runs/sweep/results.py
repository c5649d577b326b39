"""One row per job: what tells it from the others, and its figures."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vi2d.runs.keys import SELECTORS
from vi2d.runs.sweep.jobs import Job
from vi2d.tasks import task_class

Labels = dict[str, str]

_SHORT_KEYS = {long: short for short, long in SELECTORS.items()}


@dataclass
class Row:
    """labels: its value of each key that varies. result: its metrics.json, once it is done.

    entity_baselines: the baselines' figures on each entity, if there are several.
    """

    job: Job
    labels: Labels
    status: str
    error: str = ""
    result: dict[str, Any] = field(default_factory=dict)
    entity_baselines: dict[str, Any] = field(default_factory=dict)


def column_name(key: str) -> str:
    return _SHORT_KEYS.get(key, key)


def describe(labels: Labels) -> str:
    return " ".join(f"{column_name(key)}={value}" for key, value in labels.items() if value)


def label_jobs(jobs: list[Job], swept: list[str], given: list[str]) -> list[tuple[Job, Labels]]:
    """The jobs in the order of their values, with labels that leave no two alike."""
    settings = [job.identity | {"variant": job.variant or ""} for job in jobs]
    wanted = {*swept, *(key for key in differing(settings) if key in given)}
    keys = [key for key in dict.fromkeys([*given, *swept]) if key in wanted and key != "seed"]
    if any(job.variant for job in jobs):
        keys.append("variant")
    # Between two commands a default or a file may have changed. Such jobs must not pass for repeats.
    alike: dict[str, list[dict[str, Any]]] = {}
    for one in settings:
        alike.setdefault(repr([one.get(key) for key in keys]), []).append(one)
    for group in alike.values():
        keys += [key for key in differing(group) if key not in (*keys, "seed")]
    keys.append("seed")

    labels = [{key: as_typed(one[key]) if key in one else "" for key in keys} for one in settings]
    places = {key: list(dict.fromkeys(one[key] for one in labels)) for key in keys}
    return sorted(
        zip(jobs, labels, strict=True), key=lambda pair: [places[key].index(pair[1][key]) for key in keys]
    )


def results_table(rows: list[Row]) -> pd.DataFrame:
    """A baseline's column holds the task's main metric."""
    labels = [{column_name(key): value for key, value in row.labels.items()} for row in rows]
    states = [{"status": row.status, "validation_loss": row.result.get("validation_loss")} for row in rows]
    metrics = [row.result.get("metrics", {}) for row in rows]
    baselines = []
    for row in rows:
        headline = task_class(row.job.identity["task.name"]).headline
        scores = row.result.get("baselines", {})
        baselines.append({f"{name}.{headline}": figures.get(headline) for name, figures in scores.items()})
    rest = [
        {"train_seconds": row.result.get("train_seconds"), "folder": row.job.name, "error": row.error}
        for row in rows
    ]
    sizes = [{"parameters": row.result.get("parameters")} for row in rows]
    parts = labels, states, metrics, baselines, rest, sizes
    return pd.concat([pd.DataFrame(part, dtype=object) for part in parts], axis=1)


def differing(settings: list[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for one in settings for key in one)
    return [key for key in keys if len({repr(one.get(key)) for one in settings}) > 1]


def as_typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(as_typed, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
