"""Dotted keys and their values: reading them, and checking them against a class's annotations."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import make_dataclass
from functools import lru_cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vi2d.errors import UserError

Keys = dict[str, Any]

# `task=anomaly` is short for `task.name=anomaly`, and so on.
SELECTORS = {"task": "task.name", "backbone": "backbone.name", "head": "head.name", "data": "data.source"}

_EXPECTED = {int: "a whole number", float: "a number", bool: "true or false"}


def parse_arguments(arguments: list[str]) -> dict[str, str]:
    """["a.b=1"] -> {"a.b": "1"}. Values stay text until their key's type is known."""
    keys: dict[str, str] = {}
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if not equals or not key:
            raise UserError(f"Settings are written key=value, such as task=anomaly, but got {argument!r}.")
        if key in keys:
            raise UserError(f"{key} is given twice. Keep one.")
        keys[key] = value
    return keys


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Keys:
    keys: Keys = {}
    for name, value in nested.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping):
            keys |= flatten(value, f"{key}.")
        else:
            keys[SELECTORS.get(key, key)] = value
    return keys


def overridden(keys: Keys, later: Keys) -> Keys:
    """Options written for one backbone or head do not pass to another."""
    replaced = [name for name in ("backbone.name", "head.name") if name in keys and name in later]
    stale = tuple(name.removesuffix("name") for name in replaced if keys[name] != later[name])
    return {key: value for key, value in keys.items() if not key.startswith(stale)} | later


class _TextLoader(yaml.SafeLoader):
    """Leaves every value but null as text, so that a column called `on` or `007` keeps its name."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [resolver for resolver in resolvers if resolver[0].endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(path.read_bytes(), _TextLoader)
    except (OSError, yaml.YAMLError) as error:
        raise UserError(f"Could not read the settings in {path}: {error}") from error
    if not isinstance(content, dict | None):
        raise UserError(f"{path} must hold `key: value` lines, such as `task: anomaly`.")
    return content or {}


def options_of(target: Callable[..., Any], skip: int = 0) -> dict[str, tuple[Any, Any]]:
    """name -> (type, default) for a class's arguments after the first `skip`."""
    try:
        hints = get_type_hints(target.__init__ if isinstance(target, type) else target)  # type: ignore[misc]
    except (NameError, TypeError):
        hints = {}
    options = {}
    for parameter in list(inspect.signature(target).parameters.values())[skip:]:
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            guess = type(parameter.default) if isinstance(parameter.default, int | float | str) else Any
            options[parameter.name] = hints.get(parameter.name, guess), parameter.default
    return options


def convert(key: str, value: Any, hint: Any) -> Any:
    """`value`, which may be text, as the type that `hint` names."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if get_origin(hint) in (Union, UnionType):
        kinds = [kind for kind in get_args(hint) if kind is not NoneType]
        if NoneType in get_args(hint) and value in (None, "null"):
            return None
        if kinds == [str, list[str]]:  # one name or several
            with suppress(UserError):  # a name such as "[1] time [s]" is no list
                if isinstance(value, list | tuple) or _is_bracketed(value):
                    return convert(key, value, list[str])
            kinds = [str]
        hint = kinds[0] if len(kinds) == 1 else Any
    if (container := get_origin(hint) or hint) in (list, tuple):
        item_hint = (*get_args(hint), Any)[0]
        return container(convert(key, item, item_hint) for item in _items(key, value))
    if hint is str and isinstance(value, str | int | float | os.PathLike):
        # Text bypasses OmegaConf, which would expand `${...}` in a file or column name.
        return str(value)
    if hint is str or hint in _EXPECTED:
        return value if type(value) is hint else _typed(key, value, hint)
    return _untyped(value)


def _is_bracketed(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("[") and value.endswith("]")


def _items(key: str, value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if not _is_bracketed(value):
        return [value]
    try:
        return list(yaml.load(value, yaml.BaseLoader))
    except yaml.YAMLError as error:
        raise UserError(
            f'{key}={value} is not a list. Write [a,b], with quotes around odd names: ["a: b"].'
        ) from error


def _typed(key: str, value: Any, hint: type) -> Any:
    problem = UserError(f"{key} must be {_EXPECTED.get(hint, 'text')}, but is {value!r}.")
    if hint is str or (isinstance(value, str) and ("$" in value or "?" in value)):
        raise problem
    try:
        return _validated(hint, value)
    except (OmegaConfBaseException, TypeError):
        raise problem from None


@lru_cache(maxsize=1024, typed=True)
def _validated(hint: type, value: object) -> Any:
    return OmegaConf.merge(
        OmegaConf.structured(make_dataclass("Key", [("value", hint)])), {"value": value}
    ).value


def _untyped(value: Any) -> Any:
    """For an option of a user's class that has no annotation."""
    if not isinstance(value, str):
        return value
    try:
        parsed = yaml.safe_load(value)
        return float(parsed) if isinstance(parsed, str) else parsed
    except (yaml.YAMLError, ValueError):
        return value
