"""One task's jobs as sets by models. A set is what is tested on, and a model is every other choice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from vi2d.data.named.catalogue import PARTIAL_NOTE
from vi2d.data.named.published import Benchmark, Figures, published_figures
from vi2d.runs.folder import Identity
from vi2d.runs.sweep.ranking import Group
from vi2d.runs.sweep.results import Labels, Row, as_typed, describe, differing
from vi2d.tasks import task_class
from vi2d.tasks.base import Task

# The keys with which a built-in task moves its test or rescales its score.
_TEST_KEYS = ("horizon", "origins", "period", "hidden_share", "block_length", "whole_rows")
# With any other key, such as data.target, a set is no longer the one that papers measure on.
_BENCHMARK_KEYS = {"data.source", "data.name", "task.horizon", "task.lookback", "protocol"}
_CHECKSUM = "the data's checksum"


@dataclass
class Scoreboard:
    """cells: by set and model, the jobs that differ only in their seed. published: by set.

    noun: what its sets are called, in the singular and the plural. whole: the set whose entities they are.
    """

    task: type[Task]
    cells: dict[tuple[str, str], Group]
    published: dict[str, Figures]
    noun: tuple[str, str] = ("set", "sets")
    whole: str = ""

    @property
    def sets(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.cells))

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(model for _, model in self.cells))

    def groups(self, name: str) -> dict[str, Group]:
        """One set's jobs, by model."""
        return {model: group for (own, model), group in self.cells.items() if own == name}

    def count(self, number: int) -> str:
        return f"{number} {self.noun[number != 1]}"

    def baselines(self, name: str, metric: str) -> dict[str, list[float]]:
        """Each baseline's scores on a set, by seed if that matters. Of several settings, its best counts."""
        candidates: dict[str, list[list[float]]] = {}
        for group in self.groups(name).values():
            for baseline in dict.fromkeys(
                one for row in group.rows for one in row.result.get("baselines", {})
            ):
                if values := group.values("baselines", baseline, metric):
                    candidates.setdefault(baseline, []).append(values if len(set(values)) > 1 else values[:1])
        direction = self.task.metrics[metric].direction
        return {
            baseline: max(scores, key=lambda values: direction * sum(values) / len(values))
            for baseline, scores in candidates.items()
        }

    def by_entity(self) -> Iterator["Scoreboard"]:
        """A board for each set that has several entities, with these as its sets."""
        for name in self.sets:
            groups = self.groups(name)
            rows = [row for group in groups.values() for row in group.rows]
            entities = dict.fromkeys(entity for row in rows for entity in row.result.get("entities", {}))
            if len(entities) > 1:
                cells = {
                    (entity, model): Group(group.labels, [_of_entity(row, entity) for row in group.rows])
                    for entity in entities
                    for model, group in groups.items()
                }
                published = {entity: _published(list(groups.values()), entity) for entity in entities}
                yield Scoreboard(self.task, cells, published, ("entity", "entities"), name)


def arrange(groups: list[Group]) -> Scoreboard:
    by_set: dict[str, list[Group]] = {}
    for group in groups:
        by_set.setdefault(repr(sorted(_set_keys(group).items())), []).append(group)
    sets = list(by_set.values())
    labels = differing([one.labels for one in groups])
    others = [key for key in labels if not all(defines_set(group, key) for group in groups)]
    # A label that never varies within a set, such as a variant that chooses the data, belongs to the set.
    within = {"backbone.name", *(key for own in sets for key in differing([one.labels for one in own]))}
    cells, published = {}, {}
    for own in sets:
        name = _set_name(own[0], groups, [key for key in others if key not in within])
        published[name] = _published(own)
        for group in own:
            cells[name, _model_name(group, [key for key in others if key in within])] = group
    return Scoreboard(task_class(groups[0].identity["task.name"]), cells, published)


def defines_set(group: Group, key: str) -> bool:
    """A user's task may move its test with any key that it does not call comparable."""
    part, _, name = key.partition(".")
    if part == "task" and task_class(group.identity["task.name"]).__module__.startswith("vi2d."):
        return name in _TEST_KEYS or (name == "lookback" and group.defines_problem(key))
    return group.defines_problem(key)


def _set_keys(group: Group) -> Identity:
    return {
        key: value for key, value in group.identity.items() if value is not None and defines_set(group, key)
    }


def _data_name(group: Group) -> str:
    return group.identity.get("data.name") or Path(group.identity["data.source"]).name


def _set_name(group: Group, groups: list[Group], labels: list[str]) -> str:
    """The data, with the keys that a reader always needs, and those that tell it from its namesakes."""
    keys = _set_keys(group)
    telling = differing([_set_keys(other) for other in groups if _data_name(other) == _data_name(group)])
    if keys.get("protocol") == "strict":
        del keys["protocol"]
    wanted = ("task.horizon", "protocol", "data.entities", *telling)
    shown = {key.removeprefix("task."): as_typed(keys[key]) for key in wanted if key in keys}
    return f"{_data_name(group)} {describe(shown | {key: group.labels[key] for key in labels})}".strip()


def _model_name(group: Group, keys: list[str]) -> str:
    labels: Labels = {key: group.labels[key] for key in keys}
    names = [labels.pop(key, "") for key in ("variant", "backbone.name")]
    return " ".join(filter(None, [*names, describe(labels)])) or group.identity["backbone.name"]


def _published(groups: list[Group], entity: str | None = None) -> Figures:
    """groups: those of one set. Only one entity of it is meant, if that is given."""
    identity, keys = groups[0].identity, _set_keys(groups[0])
    notes = [note for group in groups for row in group.rows for note in row.result.get("notes", [])]
    is_part = "data.entities" in keys or any(note.startswith(PARTIAL_NOTE) for note in notes)
    if keys.keys() - {*_BENCHMARK_KEYS, _CHECKSUM, "data.entities"} or (is_part and not entity):
        return {}
    name = "_".join(filter(None, [keys["data.source"], keys.get("data.name"), entity])).lower()
    return published_figures(
        Benchmark(identity["task.name"], name, keys.get("task.horizon"), keys.get("protocol", "strict"))
    )


def _of_entity(row: Row, entity: str) -> Row:
    if not row.result:
        return row
    metrics, baselines = row.result.get("entities", {}), row.entity_baselines
    return replace(row, result={"metrics": metrics.get(entity, {}), "baselines": baselines.get(entity, {})})
