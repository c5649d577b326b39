"""The `data.*` keys."""

from dataclasses import dataclass


@dataclass
class DataConfig:
    source: str = ""  # what `data=` sets: a named set or a path
    root: str | None = None
    name: str | None = None
    entities: list[str] | None = None
    test: str | None = None
    label: str | None = None
    time: str | None = None
    id: str | None = None
    target: list[str] | None = None
