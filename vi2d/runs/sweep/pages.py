"""results.md, results.tex and report.html of a sweep."""

from markupsafe import Markup

from vi2d.pages.charts import bar_chart
from vi2d.pages.document import Block, Section, as_html, as_markdown
from vi2d.pages.latex import as_latex
from vi2d.pages.page import figure, page
from vi2d.runs.sweep.results import Row, describe
from vi2d.runs.sweep.summary import Summary
from vi2d.runs.sweep.worker import DONE, FAILED


def render_markdown(summaries: list[Summary], rows: list[Row]) -> str:
    blocks = [_progress(rows) + "."]
    for summary in summaries:
        tables = [summary.results, *filter(None, [summary.settings])]
        blocks.append(as_markdown(Section(summary.task, [*tables, *summary.notes]), 2))
        blocks += [as_markdown(part, 3) for part in [*summary.comparison, *_runs(summary)]]
    return "\n\n".join([*blocks, *(as_markdown(part, 2) for part in _failures(rows))]) + "\n"


def render_latex(summaries: list[Summary], rows: list[Row]) -> str:
    is_whole = all(row.status == DONE for row in rows)
    opening = [] if is_whole else [Section("The sweep is not complete", [_progress(rows) + "."])]
    return as_latex(opening + _titled({summary.task: summary.comparison for summary in summaries}))


def render_page(name: str, summaries: list[Summary], rows: list[Row]) -> str:
    by_task = {
        one.task: [
            *one.comparison,
            *_settings(one),
            Section("Results", [one.results, *one.notes]),
            *_runs(one),
        ]
        for one in summaries
    }
    return page(f"Sweep {name}", _progress(rows), *map(as_html, _failures(rows) + _titled(by_task)))


def _titled(by_task: dict[str, list[Section]]) -> list[Section]:
    """Where there are several tasks, each title names its own."""
    return [
        Section(f"{task}: {title}" if len(by_task) > 1 else title, blocks)
        for task, sections in by_task.items()
        for title, blocks in sections
    ]


def _settings(summary: Summary) -> list[Section]:
    if not summary.settings:
        return []
    bars = bar_chart(summary.mean_ranks.items(), written=lambda rank: f"{rank:.2f}")
    ranks = figure("Mean rank by validation loss. Lower is better.", bars) if summary.mean_ranks else Markup()
    return [Section("Settings", [ranks, summary.settings])]


def _runs(summary: Summary) -> list[Section]:
    return [Section("Runs", [summary.runs])] if summary.runs else []


def _progress(rows: list[Row]) -> str:
    return f"{sum(row.status == DONE for row in rows)} of {len(rows)} jobs are done"


def _failures(rows: list[Row]) -> list[Section]:
    failures: Block = [f"{describe(row.labels)}: {row.error}" for row in rows if row.status == FAILED]
    return [Section("Failed jobs", [failures])] if failures else []
