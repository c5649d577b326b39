"""What a sweep's figures rest on: the caps and additions that were on, and the runs themselves."""

import re
from collections.abc import Callable
from functools import partial
from urllib.parse import quote

from vi2d.data.named.catalogue import PARTIAL_NOTE
from vi2d.pages.document import Links, Section
from vi2d.runs.sweep.results import Row, as_typed, differing
from vi2d.runs.sweep.scoreboard import Scoreboard
from vi2d.runs.sweep.worker import DONE, FAILED

_CAPS = {
    "train.max_steps": "training ends after at most that many optimiser steps",
    "train.steps": "training ends after that many optimiser steps",
    "train.epochs": "training ends after that many passes over the data",
    "train.patience": "training ends once that many validations in a row bring no gain",
    "freeze": "the backbone is not trained",
    "data.entities": "only these entities are used",
    "task.origins": "the test has at most that many origins",
    "task.length": "the backbone sees each case at that length",
}


def caps_and_additions(board: Scoreboard) -> Section:
    blocks = {
        "Caps on the training and the data:": _statements(board, _caps),
        "Further settings that differ between the models:": _statements(
            board, partial(_unequal_defaults, board)
        ),
        "Additions, which act beside the backbone and the head:": _statements(board, _additions),
    }
    return Section(
        "Caps and additions", [part for title, items in blocks.items() if items for part in (title, items)]
    )


def run_links(board: Scoreboard) -> list[Links]:
    """To the report of each finished job, and to the error of each failed one."""
    items = []
    for (name, model), group in board.cells.items():
        targets = {}
        for row in group.rows:
            seed, folder = f"seed {row.labels['seed']}", quote(row.job.name)
            if row.status == DONE:
                targets[seed] = f"{folder}/report.html"
            elif row.status == FAILED:
                targets[f"{seed} (failed)"] = f"errors/{folder}.txt"
        if targets:
            items.append(Links(f"{model} on {name}", targets))
    return items


def _caps(row: Row) -> list[str]:
    identity, notes = row.job.identity, row.result.get("notes", [])
    given = {key: value for key in _CAPS if (value := identity.get(key)) is not None and value is not False}
    caps = [f"With {key}={as_typed(value)}, {_CAPS[key]}" for key, value in given.items()]
    if not {"train.steps", "train.epochs", "train.max_steps"} & given.keys():
        caps.append("The task sets the number of optimiser steps, which each run's report gives")
    if parts := [note for note in notes if note.startswith(PARTIAL_NOTE)]:
        # The first note says how much is on disk, and then where.
        caps.append(f"{parts[0]}. On disk is {notes[0].partition(', in ')[0]}")
    # Papers differ most in this, and where no key sets it, only the notes have it.
    lookbacks = (re.match(r"Look-back (\d+)", note) for note in notes)
    return caps + [f"A forecast looks back {found[1]} steps" for found in lookbacks if found]


def _unequal_defaults(board: Scoreboard, row: Row) -> list[str]:
    """A backbone may bring its own learning rate or head, which nobody asked for and no label shows."""
    name = next(name for (name, _), group in board.cells.items() if any(row is own for own in group.rows))
    keys = differing([group.identity for group in board.groups(name).values()])
    return [
        f"{key} is {as_typed(row.job.identity.get(key))}"
        for key in keys
        if key.startswith(("train.", "task.", "head.name")) and key not in row.labels
    ]


def _additions(row: Row) -> list[str]:
    # Then the score is that of the additions alone, whatever the backbone.
    untrained = [note[:-1] for note in row.result.get("notes", []) if note.endswith("network added nothing.")]
    if (additions := row.result.get("additions")) is None:
        additions = ["the additions were not recorded, since an earlier release made the runs"]
    return [phrase[:1].upper() + phrase[1:] for phrase in additions or ["nothing was added"]] + untrained


def _statements(board: Scoreboard, of_job: Callable[[Row], list[str]]) -> list[str]:
    """Each statement once, with the finished jobs that it holds for."""
    finished: dict[str, list[str]] = {}
    holders: dict[str, dict[str, list[str]]] = {}
    for (name, model), group in board.cells.items():
        if by_seed := [of_job(row) for row in group.rows if row.result]:
            finished.setdefault(model, []).append(name)
            for statement in dict.fromkeys(one for own in by_seed for one in own):
                some = "" if all(statement in own for own in by_seed) else " with some seeds"
                holders.setdefault(statement, {}).setdefault(model, []).append(name + some)
    return [f"{statement} ({_jobs(own, finished)})." for statement, own in holders.items()]


def _jobs(chosen: dict[str, list[str]], finished: dict[str, list[str]]) -> str:
    """Both give the sets by model."""
    if chosen == finished:
        return "all jobs"
    by_sets: dict[str, list[str]] = {}
    for model, sets in chosen.items():
        by_sets.setdefault("" if sets == finished[model] else f" on {', '.join(sets)}", []).append(model)
    return "; ".join(
        ("every model" if len(models) == len(finished) > 1 else ", ".join(models)) + where
        for where, models in by_sets.items()
    )
