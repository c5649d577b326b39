"""Classification's part of the report. The confusion matrix is a table or, for many classes, a heat map."""

from typing import Any

import numpy as np
from markupsafe import Markup

from vi2d.pages.charts import bar_chart
from vi2d.pages.page import element, figure, remark
from vi2d.pages.scores import Glossary, Metric

_TABLE_CLASSES = 20
_MISTAKES = 12
_HEADER_LETTERS = 24

METRICS = Glossary(
    {
        "accuracy": Metric("Accuracy", 1, "The share of cases labelled correctly"),
        "balanced_accuracy": Metric(
            "Balanced accuracy", 1, "The mean over classes of the share labelled correctly"
        ),
        "log_loss": Metric("Log loss", -1, "The mean negative logarithm of the true class's probability"),
    }
)


def confusion(picture: dict[str, Any]) -> Markup:
    labels, counts = picture["labels"], np.array(picture["counts"])
    shares = counts / counts.sum(1, keepdims=True).clip(1)
    draw = _table if len(labels) <= _TABLE_CLASSES else _heat_map
    matrix = figure("True class down, predicted class across", draw(labels, counts, shares))
    return element("div", matrix, _mistakes(labels, counts), class_="confusion")


def _table(labels: list[str], counts: np.ndarray, shares: np.ndarray) -> Markup:
    longest = max(map(len, labels))
    upright = "upright" if longest > 3 and longest * len(labels) > 36 else None
    headers = (element("th", element("span", _cut(name), class_=upright), title=name) for name in labels)
    rows = (
        element(
            "tr",
            element("th", name, class_="name"),
            *(
                element("td", f"{count:,}" if count else None, **_tint(shares, true, predicted, 55))
                for predicted, count in enumerate(counts[true].tolist())
            ),
        )
        for true, name in enumerate(labels)
    )
    head = element("thead", element("tr", element("th", class_="name"), *headers))
    return element("div", element("table", head, element("tbody", *rows), class_="matrix"), class_="scroll")


def _heat_map(labels: list[str], counts: np.ndarray, shares: np.ndarray) -> Markup:
    cells = (
        element(
            "rect",
            element("title", f"{labels[true]} taken for {labels[predicted]}: {counts[true, predicted]:,}"),
            x=predicted,
            y=true,
            width=1,
            height=1,
            **_tint(shares, true, predicted, 100),
        )
        for true, predicted in np.argwhere(counts).tolist()
    )
    size = len(labels)
    return element(
        "div",
        element("svg", *cells, viewBox=f"0 0 {size} {size}", class_="heat", shape_rendering="crispEdges"),
        remark(f"{size} classes. Blue is right and red is wrong. Point at a cell for its classes and count."),
    )


def _tint(shares: np.ndarray, true: int, predicted: int, strongest: int) -> dict[str, str | None]:
    """The root keeps a single mistake in a large class visible."""
    strength = strongest * np.sqrt(shares[true, predicted])
    return {"class_": "right" if true == predicted else None, "style": f"--share:{strength:.0f}"}


def _mistakes(labels: list[str], counts: np.ndarray) -> Markup:
    wrong = counts - np.diag(counts.diagonal())
    pairs = sorted(np.argwhere(wrong).tolist(), key=lambda pair: -wrong[pair[0], pair[1]])[:_MISTAKES]
    bars = [
        (f"{labels[true]} → {labels[predicted]}", int(wrong[true, predicted])) for true, predicted in pairs
    ]
    return figure(
        "Commonest mistakes, true → predicted",
        bar_chart(bars, emphasised=()) if bars else remark("Every test case is labelled correctly."),
    )


def _cut(name: str) -> str:
    return name if len(name) <= _HEADER_LETTERS else name[: _HEADER_LETTERS - 1] + "…"
