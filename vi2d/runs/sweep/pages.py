"""results.md and report.html of a sweep."""

import re

from markupsafe import Markup

from vi2d.pages.charts import bar_chart
from vi2d.pages.page import bullets, columns, figure, page, remark, section, table
from vi2d.runs.sweep.results import Row, describe
from vi2d.runs.sweep.summary import Sheet, Summary
from vi2d.runs.sweep.worker import DONE, FAILED
from vi2d.tasks import task_class

# An underscore inside a word means nothing in Markdown.
_MARKDOWN_SIGNS = re.compile(r"[\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])")


def render_markdown(summaries: list[Summary], rows: list[Row]) -> str:
    blocks = [_progress(rows) + "."]
    for summary in summaries:
        blocks += [f"## {summary.task}", _markdown_table(summary.results)]
        if summary.settings:
            blocks.append(_markdown_table(summary.settings))
        blocks += summary.notes
    if failures := _failures(rows):
        blocks += ["## Failed jobs", "\n".join(f"- {_as_text(failure)}" for failure in failures)]
    return "\n\n".join(blocks) + "\n"


def render_page(name: str, summaries: list[Summary], rows: list[Row]) -> str:
    failures = _failures(rows)
    return page(
        f"Sweep {name}",
        _progress(rows),
        section("Failed jobs", bullets(failures)) if failures else None,
        *(part for summary in summaries for part in _sections(summary, len(summaries) > 1)),
    )


def _sections(summary: Summary, name_task: bool) -> list[Markup]:
    of_task, parts = f": {summary.task}" * name_task, []
    if summary.settings:
        bars = bar_chart(summary.mean_ranks.items(), written=lambda rank: f"{rank:.2f}")
        ranks = figure("Mean rank by validation loss. Lower is better.", bars) if summary.mean_ranks else None
        parts.append(section(f"Settings{of_task}", ranks, _html_table(summary.settings)))
    parts.append(section(f"Results{of_task}", _html_table(summary.results), *map(remark, summary.notes)))
    if summary.scores:
        title, direction, _ = task_class(summary.task).metrics[summary.headline]
        caption = remark(f"The mean over seeds. {'Higher' if direction > 0 else 'Lower'} is better.")
        parts.append(section(f"Test {title}{of_task}", caption, _score_charts(summary)))
    return parts


def _score_charts(summary: Summary) -> Markup:
    """One chart per problem; or one of all the problems, where there is only one setting."""
    scores = summary.scores
    if len({setting for by_setting in scores.values() for setting in by_setting}) == 1:
        return bar_chart(
            (problem or setting or "all jobs", score)
            for problem, by_setting in scores.items()
            for setting, score in by_setting.items()
        )
    return columns(
        *(figure(problem, bar_chart(by_setting.items())) for problem, by_setting in scores.items())
    )


def _html_table(sheet: Sheet) -> Markup:
    return table(sheet.headers, sheet.rows, row_headers=sheet.n_labels)


def _markdown_table(sheet: Sheet) -> str:
    rule = ["---" if index < sheet.n_labels else "--:" for index in range(len(sheet.headers))]
    header, *lines = ([_as_text(cell) for cell in cells] for cells in [sheet.headers, *sheet.rows])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, rule, *lines])


def _as_text(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", " ".join(text.split()))


def _progress(rows: list[Row]) -> str:
    return f"{sum(row.status == DONE for row in rows)} of {len(rows)} jobs are done"


def _failures(rows: list[Row]) -> list[str]:
    return [f"{describe(row.labels)}: {row.error}" for row in rows if row.status == FAILED]
