"""From the `data.*` keys to a task's data: a named set, the demo or a user's file."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from vi2d.data import demo
from vi2d.data.config import DataConfig
from vi2d.data.containers import Dataset, ForecastSplit
from vi2d.data.formats.by_suffix import ARRAY_SUFFIXES, BINARY_SUFFIXES, WORKBOOK_SUFFIXES
from vi2d.data.formats.opening import suffix_of
from vi2d.data.named.catalogue import SETS, TASKS, load_named
from vi2d.data.splits.anomaly import split_anomaly, split_fleet
from vi2d.data.splits.cases import split_cases
from vi2d.data.splits.forecast import split_forecast, split_panel
from vi2d.errors import UserError, unknown


@dataclass(frozen=True)
class Form:
    """A shape of data, with where it comes from. A task asks for the one that it learns from.

    benchmark: which named sets have this form. keys: the `data.*` keys that only some forms heed.
    of_cases: whether an array holds whole cases, not rows.
    """

    benchmark: str
    demo: Callable[[], Dataset[Any]]
    split_file: Callable[[DataConfig], tuple[Any, list[str]]]
    keys: tuple[str, ...]
    of_cases: bool = False


LABELLED_ROWS = Form("anomaly", demo.demo_anomaly, split_anomaly, ("test_fraction", "entity_column"))
LONG_SERIES = Form(
    "long_forecast",
    demo.demo_forecast,
    split_forecast,
    ("test_fraction", "step", "aggregate", "target"),
)
PANEL = Form(
    "short_forecast",
    demo.demo_panel,
    split_panel,
    ("step", "aggregate", "target", "known", "static", "baseline"),
)
CASES = Form("classification", demo.demo_cases, split_cases, ("test_fraction",), of_cases=True)


def load(config: DataConfig, form: Form, task: str) -> Dataset[Any]:
    """The data that the `data.*` keys name, in a task's form. task: its name, for messages."""
    name = _set_name(config.source, form, task)
    _require_usable(config, f"task={task}", _usable_keys(config, form, name))
    if name == "demo":
        return form.demo()
    if name:
        return load_named(name, config.root, config.name, config.entities)
    file_name = Path(config.source).name
    if config.entity_column is not None:
        fleet, notes = split_fleet(config)
        entities = {entity: partial(fleet.__getitem__, entity) for entity in fleet}
        return Dataset(file_name, dict(entities), notes, findings=next(iter(fleet.values())).train.findings)
    split, notes = form.split_file(config)
    findings = (split.table if isinstance(split, ForecastSplit) else split.train).findings
    return Dataset(file_name, {file_name: lambda: split}, notes, findings=findings)


def require_reading_keys(config: DataConfig, form: Form, task: str) -> None:
    """Refuse any key that does not say how to read the file `config.source`."""
    _require_usable(config, f"task={task}", _keys_for_file(config.source, form) | {"source"})


def require_inspected_keys(config: DataConfig, form: Form, use: str) -> None:
    """Also the keys that give columns their roles, but none that split the file."""
    usable = _keys_for_file(config.source, form) | set(form.keys) - {"test_fraction"}
    _require_usable(config, use, usable | {"source"})


def _keys_for_file(path: str, form: Form) -> set[str]:
    suffix = ".parquet" if Path(path).expanduser().is_dir() else suffix_of(Path(path))
    if suffix == ".ts":
        return {"encoding"}
    if suffix in ARRAY_SUFFIXES and form.of_cases:
        return {"label"}
    keys = {"label", "time", "id", "ignore", "day_first", "timezone"} | (
        {"step", "aggregate", "entity_column", "baseline"} & set(form.keys)
    )
    if suffix in WORKBOOK_SUFFIXES:
        return keys | {"sheet", "header", "decimal"}
    return keys if suffix in BINARY_SUFFIXES else keys | {"encoding", "header", "decimal", "separator"}


def _usable_keys(config: DataConfig, form: Form, name: str | None) -> set[str]:
    keys = {"source"} | ({"target"} & set(form.keys))
    if name == "demo":
        return keys
    if name == "uea":
        return keys | {"root", "name"}
    if name:
        return keys | ({"root", "entities"} if SETS[name].size > 1 else {"root"})
    keys |= _keys_for_file(config.source, form) | {"test", *form.keys}
    if config.entity_column is not None and "entity_column" in keys:
        keys.add("entities")
    return (keys | _keys_for_file(config.test, form)) - {"test_fraction"} if config.test else keys


def _require_usable(config: DataConfig, use: str, usable: set[str]) -> None:
    for key, value in asdict(config).items():
        if value is not None and key not in usable:
            if key in ("known", "static") and "test" in usable:
                raise UserError(f"{use} takes no data.{key}. Remove it, or use task=forecast.")
            others = ", ".join(f"data.{key}" for key in sorted(usable - {"source"})) or "none"
            raise UserError(
                f"data.{key} has no effect on data={config.source} for {use}. Remove it. "
                f"The keys that apply: {others}."
            )


def _set_name(source: str, form: Form, task: str) -> str | None:
    """The named set that `source` stands for, or None for a file."""
    name, path = source.lower(), Path(source).expanduser()
    names = [*(name for name in TASKS if TASKS[name] == form.benchmark), "demo"]
    if name in names:
        return name
    if path.is_file():
        return None
    if not source:
        raise UserError(f"Say which data with data=: a file, or one of {', '.join(names)}.")
    if name in TASKS:
        raise UserError(
            f"{name} is a set for task={TASKS[name]}. For task={task} use a file or {', '.join(names)}."
        )
    if path.is_dir():
        raise UserError(f"{source} is a folder. Give a file in it, or a named set with data.root={source}.")
    if path.suffix or len(path.parts) > 1:
        beside = [file.name for file in path.parent.glob("*")]
        hint = "".join(
            f" Did you mean {path.with_name(near)}?" for near in get_close_matches(path.name, beside, 1)
        )
        raise UserError(f"There is no file {source}.{hint or ' Check the path.'}")
    raise unknown("data set", name, names)
