"""The figures that papers print for the named sets, each with its source."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import yaml


class Benchmark(NamedTuple):
    """What a figure was measured on: always the whole set. name: such as `etth1` or `uea_handwriting`."""

    task: str
    name: str
    horizon: int | None = None
    protocol: str = "strict"


@dataclass(frozen=True)
class Publication:
    """Where a model's published figures come from.

    source: the paper and its table. differences: how its protocol differs from ours.
    """

    model: str
    source: str
    differences: str


Figures = dict[Publication, dict[str, str]]


def published_figures(benchmark: Benchmark) -> Figures:
    """Each publication's figures by metric. They are text, so that they keep the digits that were printed."""
    return _catalogue().get(benchmark, {})


@cache
def _catalogue() -> dict[Benchmark, Figures]:
    catalogue: dict[Benchmark, Figures] = {}
    text = files(__package__).joinpath("published.yaml").read_text(encoding="utf-8")
    for table in yaml.load(text, yaml.BaseLoader):  # which leaves every number as text
        publication = Publication(table["model"], table["source"], table["differences"])
        for name, metrics in table["sets"].items():
            horizons = metrics.pop("horizons", table.get("horizons", [None]))
            for horizon, *figures in zip(horizons, *metrics.values(), strict=True):
                key = Benchmark(
                    table["task"], name, horizon and int(horizon), table.get("protocol", "strict")
                )
                catalogue.setdefault(key, {})[publication] = dict(zip(metrics, figures, strict=True))
    return catalogue
