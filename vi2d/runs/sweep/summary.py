"""What the table, the page and the terminal all show: means over seeds, and settings side by side."""

from dataclasses import dataclass
from statistics import fmean

from vi2d.pages.document import Links, Section, TextTable
from vi2d.pages.figures import format_metric, format_spread
from vi2d.pages.scores import defined_keys
from vi2d.runs.sweep.comparison import score_tables, significance
from vi2d.runs.sweep.conditions import caps_and_additions, run_links
from vi2d.runs.sweep.ranking import Group, group_by_seed, rank
from vi2d.runs.sweep.results import Row, column_name, describe
from vi2d.runs.sweep.scoreboard import Scoreboard, arrange, defines_set
from vi2d.tasks import task_class
from vi2d.tasks.base import Task

Figures = dict[str, dict[str, float]]


@dataclass
class Summary:
    """One task's jobs. mean_ranks: by validation loss. comparison: the tables and tests for a paper.

    brief, verdicts: what the terminal shows of the results, and of those tests.
    """

    task: str
    results: TextTable
    settings: TextTable | None
    mean_ranks: dict[str, float]
    notes: list[str]
    comparison: list[Section]
    runs: list[Links]
    brief: TextTable
    verdicts: list[str]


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
        if values := group.values("metrics", headline):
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
    settings = TextTable(["setting", *columns], lines, 1) if columns else None
    notes = _notes(task_class(task), groups, bool(contests), bool(mean_ranks))
    board, results = arrange(groups), _results(groups)
    comparison, verdicts = _comparison(board)
    brief = _brief(board, results, groups)
    return Summary(task, results, settings, mean_ranks, notes, comparison, run_links(board), brief, verdicts)


def _comparison(board: Scoreboard) -> tuple[list[Section], list[str]]:
    sections, verdicts, by_entity = [], [], list(board.by_entity())
    for one in [board, *by_entity]:
        sections += score_tables(one)
        # A single set is tested over its entities, if it has several.
        if len(one.models) > 1 and not (by_entity and len(one.sets) == 1):
            section, verdict = significance(one)
            sections.append(section)
            verdicts += verdict
    return [*sections, *filter(lambda part: part.blocks, [caps_and_additions(board)])], verdicts


def _brief(board: Scoreboard, results: TextTable, groups: list[Group]) -> TextTable:
    """The main columns of the results, with each set's baselines as rows under its models."""
    headline, labels = board.task.headline, results.headers[: results.n_labels]
    lines = {
        group: dict(zip(results.headers, row, strict=True))
        for group, row in zip(groups, results.rows, strict=True)
    }
    of_set = [column_name(key) for key in groups[0].labels if defines_set(groups[0], key)]
    # A baseline's name stands under the first label that tells models apart, or else in a column of its own.
    name_column = next((label for label in labels if label not in of_set), "")
    labels += [name_column] * (not name_column)
    rows = []
    for name in board.sets:
        rows += [{"": model} | lines[group] for model, group in board.groups(name).items()]
        shared = {label: rows[-1].get(label, "") for label in of_set}
        for baseline, values in board.baselines(name, headline).items():
            rows.append(shared | {name_column: baseline, headline: format_spread(values)})
    headers = labels + [
        one for one in ("seeds", "validation_loss", "rank", headline) if one in results.headers
    ]
    return TextTable(headers, [[row.get(header, "") for header in headers] for row in rows], len(labels))


def _fair_means(figures: Figures) -> tuple[dict[str, float], int]:
    """Each setting's mean over the problems on which every setting has a figure, and their number."""
    settings = dict.fromkeys(setting for by_setting in figures.values() for setting in by_setting)
    whole = [by_setting for by_setting in figures.values() if len(by_setting) == len(settings)]
    means = {setting: fmean(by_setting[setting] for by_setting in whole) for setting in settings if whole}
    return means, len(whole)


def _results(groups: list[Group]) -> TextTable:
    labels = [key for key in groups[0].labels if any(group.labels[key] for group in groups)]
    metrics = defined_keys(row.result.get("metrics", {}) for group in groups for row in group.rows)
    columns = {column_name(key): [group.labels[key] for group in groups] for key in labels}
    columns["seeds"] = [_seeds(group) for group in groups]
    if any(group.losses() for group in groups):
        columns["validation_loss"] = [format_spread(list(group.losses().values())) for group in groups]
    if any(group.rank for group in groups):
        columns["rank"] = [f"{group.rank:g}" if group.rank else "-" for group in groups]
    columns |= {key: [format_spread(group.values("metrics", key)) for group in groups] for key in metrics}
    for key, form in {"parameters": ",.0f", "train_seconds": ",.1f"}.items():
        if any(costs := [group.values(key) for group in groups]):
            columns[key] = [format(fmean(values), form) if values else "-" for values in costs]
    return TextTable(
        list(columns), [list(cells) for cells in zip(*columns.values(), strict=True)], len(labels)
    )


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
        notes.append(
            f"Some jobs have no validation loss to choose a setting by. {task.unranked_note}".strip()
        )
    unranked = any(group.losses() and not group.rank for group in finished)
    if unranked and len(groups) > 1:
        notes.append(
            "Only jobs with the same data, horizon, window, loss and seeds are ranked against each other; "
            "those with no such rival have no rank."
        )
    return notes


def _seeds(group: Group) -> str:
    finished = sum(bool(row.result) for row in group.rows)
    return str(finished) if finished == len(group.rows) else f"{finished} of {len(group.rows)}"


def _problems(count: int) -> str:
    return f"{count} problem{'s' * (count > 1)}"
