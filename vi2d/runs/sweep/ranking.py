"""Ranking settings by validation loss. No test figure is read here."""

from dataclasses import dataclass

import pandas as pd

from vi2d.runs.sweep.results import Labels, Row

# These change the model, its training or its scoring, but not what validation measures. Any other key of
# the task, also a future one, makes a problem of its own.
_SAME_MEASURE = (
    "augment class_weights drift false_alarm_rate instance_norm label_smoothing length level linear_path "
    "lookback minirocket pattern_weight residual_weight smoothing"
)


@dataclass(eq=False)
class Group:
    """The jobs that differ only in their seed. rank: among the groups on the same problem, 1 being best."""

    labels: Labels
    rows: list[Row]
    rank: float | None = None

    @property
    def setting(self) -> Labels:
        return {key: value for key, value in self.labels.items() if not defines_problem(key)}

    @property
    def problem(self) -> Labels:
        return {key: value for key, value in self.labels.items() if defines_problem(key)}

    def losses(self) -> dict[int, float]:
        """The validation loss by seed, where there is one."""
        losses = {row.job.identity["seed"]: row.result.get("validation_loss") for row in self.rows}
        return {seed: loss for seed, loss in losses.items() if loss is not None}


def defines_problem(key: str) -> bool:
    part, _, name = key.partition(".")
    if part == "task":
        return name not in _SAME_MEASURE.split()
    return part in ("data", "protocol", "the data's checksum")


def group_by_seed(rows: list[Row]) -> list[Group]:
    groups: dict[str, Group] = {}
    for row in rows:
        labels = {key: value for key, value in row.labels.items() if key != "seed"}
        groups.setdefault(repr(labels), Group(labels, [])).rows.append(row)
    return list(groups.values())


def rank(groups: list[Group]) -> list[list[Group]]:
    """Set the groups' ranks, and return the contests: two or more groups whose losses compare."""
    by_problem: dict[str, list[Group]] = {}
    for group in groups:
        if group.losses():
            by_problem.setdefault(_problem_of(group), []).append(group)
    contests = []
    for rivals in by_problem.values():
        # The seed may choose the validation cases, so only seeds that all rivals have finished count.
        seeds = sorted(set.intersection(*(set(group.losses()) for group in rivals)))
        if len(rivals) > 1 and seeds:
            totals = pd.Series([sum(group.losses()[seed] for seed in seeds) for group in rivals])
            for group, place in zip(rivals, totals.rank().tolist(), strict=True):
                group.rank = place
            contests.append(rivals)
    return contests


def _problem_of(group: Group) -> str:
    identity = group.rows[0].job.identity
    # PEMS windows do not look back into the training rows, so there the look-back moves them.
    moves_windows = "task.lookback" if identity["data.source"].lower().startswith("pems") else None
    return repr(
        sorted(item for item in identity.items() if defines_problem(item[0]) or item[0] == moves_windows)
    )
