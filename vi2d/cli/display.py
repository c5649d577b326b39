"""What the commands show in the terminal."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from vi2d.runs.labels import format_metric

# Which metrics fit the closing table. metrics.json and the report have them all.
_SHOWN = {
    "anomaly": ("auc_pr", "auc_roc", "vus_pr", "f1", "event_recall", "pa_f1"),
    "long_forecast": ("mse", "mae", "coverage"),
}
_SHOWN_WITHOUT_LABELS = ("alarm_rate",)


def plain_console(stderr: bool = False) -> Console:
    """Names from the data are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def plain_table(*headers: str) -> Table:
    return Table(*headers, box=box.SIMPLE_HEAD, pad_edge=False)


def closing_table(summary: dict[str, Any]) -> Table:
    metrics = summary["metrics"]
    keys = [key for key in _SHOWN.get(summary["task"], metrics) if metrics.get(key) is not None]
    keys = keys or [key for key in _SHOWN_WITHOUT_LABELS if key in metrics]
    table = plain_table("")
    for key in keys:
        table.add_column(key, justify="right")
    table.add_row(summary["backbone"], *(format_metric(metrics[key]) for key in keys), style="bold")
    for name, scores in summary["baselines"].items():
        table.add_row(name, *(format_metric(scores.get(key)) for key in keys))
    return table
