"""Ranking settings by validation loss. No test figure plays a part in a rank."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from vi2d.runs.folder import Identity
from vi2d.runs.sweep.results import Labels, Row
from vi2d.tasks import task_class


@dataclass(eq=False)
class Group:
    """The jobs that differ only in their seed. rank: among the groups on the same problem, 1 being best."""

    labels: Labels
    rows: list[Row]
    rank: float | None = None

    @property
    def identity(self) -> Identity:
        return self.rows[0].job.identity

    @property
    def setting(self) -> Labels:
        return {key: value for key, value in self.labels.items() if not self.defines_problem(key)}

    @property
    def problem(self) -> Labels:
        return {key: value for key, value in self.labels.items() if self.defines_problem(key)}

    def defines_problem(self, key: str) -> bool:
        """Any key of the task does, unless the task says that it leaves validation's measure as it is."""
        identity, (part, _, name) = self.identity, key.partition(".")
        if part == "task":
            return not task_class(identity["task.name"]).is_comparable(name, identity["data.source"])
        return part in ("data", "protocol", "the data's checksum")

    def values(self, *path: str) -> list[float]:
        """What lies under these keys in each job's metrics.json, where it is defined."""
        values: list[Any] = [row.result for row in self.rows]
        for key in path:
            values = [holder[key] for holder in values if holder.get(key) is not None]
        return values

    def losses(self) -> dict[int, float]:
        """The validation loss by seed, where there is one."""
        losses = {row.job.identity["seed"]: row.result.get("validation_loss") for row in self.rows}
        return {seed: loss for seed, loss in losses.items() if loss is not None}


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
            problem = [item for item in group.identity.items() if group.defines_problem(item[0])]
            by_problem.setdefault(repr(sorted(problem)), []).append(group)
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
