"""What the table, the page and the terminal all show: means over seeds, and settings side by side."""

from dataclasses import dataclass
from statistics import fmean, stdev

from vi2d.pages.figures import format_metric
from vi2d.pages.scores import defined_keys
from vi2d.runs.sweep.ranking import Group, group_by_seed, rank
from vi2d.runs.sweep.results import Row, column_name, describe
from vi2d.tasks import task_class
from vi2d.tasks.base import Task

Figures = dict[str, dict[str, float]]


@dataclass
class Sheet:
    """A table of text, whose first `n_labels` columns name the row."""

    headers: list[str]
    rows: list[list[str]]
    n_labels: int


@dataclass
class Summary:
    """One task's jobs. scores: problem -> setting -> the test headline, averaged over seeds."""

    task: str
    headline: str
    results: Sheet
    settings: Sheet | None
    mean_ranks: dict[str, float]
    scores: Figures
    notes: list[str]


def summarise(rows: list[Row]) -> list[Summary]:
    by_task: dict[str, list[Row]] = {}
    for row in rows:
        by_task.setdefault(row.job.identity["task.name"], []).append(row)
    return [_summary(task, group_by_seed(members)) for task, members in by_task.items()]


def _summary(task: str, groups: list[Group]) -> Summary:
    headline, contests = task_class(task).headline, rank(groups)
    ranks = {
        str(index): {describe(group.setting): group.rank or 0 for group in rivals}
        for index, rivals in enumerate(contests)
    }
    scores: Figures = {}
    for group in groups:
        if values := _values(group, headline):
            scores.setdefault(describe(group.problem), {})[describe(group.setting)] = fmean(values)
    (mean_ranks, n_ranked), (mean_scores, n_scored) = _fair_means(ranks), _fair_means(scores)
    mean_ranks = dict(sorted(mean_ranks.items(), key=lambda item: item[1]))

    columns = {}
    if mean_ranks:
        columns[f"mean rank on {_problems(n_ranked)}"] = {
            key: f"{mean:.2f}" for key, mean in mean_ranks.items()
        }
    if n_scored > 1:
        title = f"mean test {headline} on {_problems(n_scored)}"
        columns[title] = {key: format_metric(mean) for key, mean in mean_scores.items()}
    names = dict.fromkeys(name for column in columns.values() for name in column)
    lines = [[name or "all jobs", *(column.get(name, "-") for column in columns.values())] for name in names]
    settings = Sheet(["setting", *columns], lines, 1) if columns else None
    notes = _notes(task_class(task), groups, bool(contests), bool(mean_ranks))
    return Summary(task, headline, _results(groups), settings, mean_ranks, scores, notes)


def _fair_means(figures: Figures) -> tuple[dict[str, float], int]:
    """Each setting's mean over the problems on which every setting has a figure, and their number."""
    settings = dict.fromkeys(setting for by_setting in figures.values() for setting in by_setting)
    whole = [by_setting for by_setting in figures.values() if len(by_setting) == len(settings)]
    means = {setting: fmean(by_setting[setting] for by_setting in whole) for setting in settings if whole}
    return means, len(whole)


def _results(groups: list[Group]) -> Sheet:
    labels = [key for key in groups[0].labels if any(group.labels[key] for group in groups)]
    metrics = defined_keys(row.result.get("metrics", {}) for group in groups for row in group.rows)
    columns = {column_name(key): [group.labels[key] for group in groups] for key in labels}
    columns["seeds"] = [_seeds(group) for group in groups]
    if any(group.losses() for group in groups):
        columns["validation_loss"] = [_spread(list(group.losses().values())) for group in groups]
    if any(group.rank for group in groups):
        columns["rank"] = [f"{group.rank:g}" if group.rank else "-" for group in groups]
    columns |= {key: [_spread(_values(group, key)) for group in groups] for key in metrics}
    return Sheet(list(columns), [list(cells) for cells in zip(*columns.values(), strict=True)], len(labels))


def _notes(task: type[Task], groups: list[Group], is_ranked: bool, has_mean_ranks: bool) -> list[str]:
    notes = []
    finished = [group for group in groups if any(row.result for row in group.rows)]
    if any(sum(bool(row.result) for row in group.rows) > 1 for group in groups):
        notes.append("Figures are the mean ± the sample standard deviation over seeds.")
    if is_ranked:
        notes.append("Ranks follow the validation loss, 1 being best. Test scores play no part in them.")
    if is_ranked and task.ranked_note:
        notes.append(task.ranked_note)
    if is_ranked and not has_mean_ranks:
        notes.append("There are no mean ranks, since no problem ranks all the settings.")
    if any(not group.losses() for group in finished):
        notes.append(f"Jobs with no validation loss are not ranked. {task.unranked_note}".strip())
    unranked = any(group.losses() and not group.rank for group in finished)
    if unranked and len(groups) > 1:
        notes.append(
            "Only jobs with the same data, horizon, window, loss and seeds are ranked against each other; "
            "those with no such rival have no rank."
        )
    return notes


def _values(group: Group, metric: str) -> list[float]:
    values = (row.result.get("metrics", {}).get(metric) for row in group.rows)
    return [value for value in values if value is not None]


def _spread(values: list[float]) -> str:
    is_count = all(isinstance(value, int) for value in values) and len(set(values)) == 1
    if len(values) < 2 or is_count:
        return format_metric(values[0] if values else None)
    return f"{format_metric(fmean(values))} ± {format_metric(float(stdev(values)))}"


def _seeds(group: Group) -> str:
    finished = sum(bool(row.result) for row in group.rows)
    return str(finished) if finished == len(group.rows) else f"{finished} of {len(group.rows)}"


def _problems(count: int) -> str:
    return f"{count} problem{'s' * (count > 1)}"
