"""What the commands show in the terminal."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from vi2d.errors import printable
from vi2d.pages.figures import format_metric
from vi2d.tasks import task_class


class _PlainConsole(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(printable(text), **options)


def plain_console(stderr: bool = False) -> Console:
    """Names from the data are printed as they are, never read as markup."""
    return _PlainConsole(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def plain_table(*headers: str) -> Table:
    return Table(*headers, box=box.SIMPLE_HEAD, pad_edge=False)


def text_table(rows: list[list[str]]) -> Table:
    """A table for the terminal. rows: the header first. A long cell is folded, never cut short."""
    table = plain_table()
    for header in rows[0]:
        table.add_column(header, overflow="fold")
    for row in rows[1:]:
        table.add_row(*row)
    return table


def closing_table(summary: dict[str, Any]) -> Table:
    metrics, task = summary["metrics"], task_class(summary["task"])
    defined = [key for key, value in metrics.items() if value is not None]
    keys = [key for key in task.shown if key in defined] or defined
    table = plain_table("")
    for key in keys:
        table.add_column(key, justify="right")
    table.add_row(summary["backbone"], *(format_metric(metrics[key]) for key in keys), style="bold")
    variants = {f"  {name}": summary[name] for name in task.variants if name in summary}
    for name, scores in (variants | summary["baselines"]).items():
        table.add_row(name, *(format_metric(scores.get(key)) for key in keys))
    return table
