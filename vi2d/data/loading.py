"""From the `data.*` keys to a task's data: a named set, the demo or a user's file."""

from collections.abc import Callable
from dataclasses import asdict
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from vi2d.data import demo
from vi2d.data.config import DataConfig
from vi2d.data.containers import AnomalySplit, CaseSplit, Dataset, ForecastSplit, PanelSplit, Split
from vi2d.data.files import splits
from vi2d.data.files.opening import suffix_of
from vi2d.data.files.sheets import ARRAY_SUFFIXES, BINARY_SUFFIXES, WORKBOOK_SUFFIXES
from vi2d.data.named.catalogue import SETS, TASKS, load_named
from vi2d.errors import UserError, unknown

_FORECASTING = ("long_forecast", "short_forecast")


def _keys_for_file(path: str, task: str) -> set[str]:
    suffix = suffix_of(Path(path))
    if suffix == ".ts":
        return {"encoding"}
    if suffix in ARRAY_SUFFIXES and task == "classification":
        return {"label"}
    keys = {"label", "time", "id", "ignore", "day_first", "timezone"}
    if task in _FORECASTING:
        keys.add("step")
    if suffix in WORKBOOK_SUFFIXES:
        return keys | {"sheet", "header", "decimal"}
    return keys if suffix in BINARY_SUFFIXES else keys | {"encoding", "header", "decimal"}


def _usable_keys(config: DataConfig, task: str, name: str | None) -> set[str]:
    keys = {"source", "target"} if task in _FORECASTING else {"source"}
    if name == "demo":
        return keys
    if name == "uea":
        return keys | {"root", "name"}
    if name:
        return keys | ({"root", "entities"} if SETS[name].size > 1 else {"root"})
    keys |= _keys_for_file(config.source, task) | {"test"}
    if config.test:
        keys |= _keys_for_file(config.test, task)
    elif task != "short_forecast":
        keys.add("test_fraction")
    return keys


def _require_usable(config: DataConfig, task: str, usable: set[str]) -> None:
    for key, value in asdict(config).items():
        if value is not None and key not in usable:
            others = ", ".join(f"data.{key}" for key in sorted(usable - {"source"})) or "none"
            raise UserError(
                f"data.{key} has no effect on data={config.source} for task={task}. Remove it. "
                f"The keys that apply: {others}."
            )


def require_reading_keys(config: DataConfig, task: str) -> None:
    """Refuse any key that does not say how to read the file `config.source`."""
    _require_usable(config, task, _keys_for_file(config.source, task) | {"source"})


def _set_name(source: str, task: str) -> str | None:
    """The named set that `source` stands for, or None for a file."""
    name, path = source.lower(), Path(source).expanduser()
    names = [*(name for name in TASKS if TASKS[name] == task), "demo"]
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


def _load(
    config: DataConfig,
    task: str,
    make_demo: Callable[[], Dataset[Split]],
    split_file: Callable[[DataConfig], tuple[Any, list[str]]],
) -> Dataset[Any]:
    name = _set_name(config.source, task)
    _require_usable(config, task, _usable_keys(config, task, name))
    if name == "demo":
        return make_demo()
    if name:
        return load_named(name, config.root, config.name, config.entities)
    split, notes = split_file(config)
    file_name = Path(config.source).name
    origin = (split.table if isinstance(split, ForecastSplit) else split.train).origin
    return Dataset(file_name, {file_name: lambda: split}, notes, origin=origin)


def load_anomaly(config: DataConfig) -> Dataset[AnomalySplit]:
    """Training and test rows for anomaly detection."""
    return _load(config, "anomaly", demo.demo_anomaly, splits.split_anomaly)


def load_forecast(config: DataConfig) -> Dataset[ForecastSplit]:
    """One long multivariate series, with the borders of its three parts."""
    return _load(config, "long_forecast", demo.demo_forecast, splits.split_forecast)


def load_panel(config: DataConfig) -> Dataset[PanelSplit]:
    """Many short series."""
    return _load(config, "short_forecast", demo.demo_panel, splits.split_panel)


def load_cases(config: DataConfig) -> Dataset[CaseSplit]:
    """Labelled series to classify."""
    return _load(config, "classification", demo.demo_cases, splits.split_cases)
