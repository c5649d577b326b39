"""How a metric is described, and tables of metrics with the best of each column marked."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from markupsafe import Markup

from vi2d.pages.figures import format_metric
from vi2d.pages.page import best, element, table

Metrics = dict[str, float | None]

MOST_COLUMNS = 8  # more would not fit the page


class Metric(NamedTuple):
    """How reports show a metric.

    Attributes
    ----------
    title : str
        The heading of its column.
    direction : int
        1 if higher is better, -1 if lower is, and 0 if neither.
    meaning : str
        A sentence for the reader.

    Examples
    --------
    >>> import vi2d
    >>> vi2d.Metric("MAE", -1, "The mean absolute error").direction
    -1
    """

    title: str
    direction: int
    meaning: str


class Glossary(dict[str, Metric]):
    """A dict of a task's metrics by their keys. One that the task does not describe goes by its key.

    Examples
    --------
    >>> import vi2d
    >>> glossary = vi2d.Glossary(mae=vi2d.Metric("MAE", -1, "The mean absolute error"))
    >>> glossary["mae"].title, glossary["bias"].title
    ('MAE', 'bias')
    """

    def __missing__(self, key: str) -> Metric:
        return Metric(key, 0, key)


def metric_header(metric: Metric) -> Markup:
    return element("abbr", metric.title + {1: " ↑", -1: " ↓", 0: ""}[metric.direction], title=metric.meaning)


def best_value(metric: Metric, values: Iterable[float | None]) -> float | None:
    """None where nothing can be called best: the metric has no direction, or fewer than two values."""
    direction, known = metric.direction, [value for value in values if value is not None]
    return max(known, key=lambda value: direction * value) if direction and len(known) > 1 else None


def metric_cell(value: float | None, winner: float | None) -> str:
    """Values that read the same share the mark."""
    text = format_metric(value)
    return best(text) if winner is not None and text == format_metric(winner) else text


def defined_keys(rows: Iterable[Metrics]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key, value in row.items() if value is not None))


def comparison(rows: Mapping[str, Metrics], glossary: Glossary) -> Markup:
    """One row per method, and one column per metric that any of them has. Many metrics get several tables."""
    keys = defined_keys(rows.values())
    winners = {key: best_value(glossary[key], (row.get(key) for row in rows.values())) for key in keys}

    def part(own: list[str]) -> Markup:
        return table(
            ["", *(metric_header(glossary[key]) for key in own)],
            ([name, *(metric_cell(row.get(key), winners[key]) for key in own)] for name, row in rows.items()),
        )

    return Markup().join(part(keys[at : at + MOST_COLUMNS]) for at in range(0, len(keys) or 1, MOST_COLUMNS))
