"""A constructor's arguments in a form that JSON can hold."""

import inspect
import json
import math
import sys
from collections.abc import Mapping
from enum import Enum
from functools import reduce
from typing import Any

import numpy as np

from vi2d.errors import UserError

# A class or a function is stored as {IMPORT: its path}. No argument has this name, which is a keyword.
IMPORT = "import"
# Strict JSON lacks infinity, and a dict would be taken for keys. Those are stored as {TEXT: their JSON}.
TEXT = "as json"


class Unstorable:
    """Stands for an argument that has no stored form, without keeping it alive."""

    def __init__(self, value: object) -> None:
        self.kind = type(value).__name__


def is_plain(value: object) -> bool:
    """Whether a setting comes back from JSON as it was, but for lists in place of tuples."""
    if type(value) in (list, tuple):
        return all(map(is_plain, value))  # type: ignore[call-overload]
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, int | str | None) and not isinstance(value, Enum)


def _is_data(value: object) -> bool:
    if type(value) is dict:
        return all(isinstance(key, str) and _is_data(one) for key, one in value.items())
    if type(value) in (list, tuple):
        return all(map(_is_data, value))  # type: ignore[call-overload]
    return isinstance(value, float) or is_plain(value)


def import_path(value: Any) -> str | None:
    """`module.name` of a class or a function, if that leads back to it."""
    module = getattr(value, "__module__", None) or ""
    for name in (getattr(value, key, None) for key in ("__qualname__", "__name__")):
        if isinstance(name, str):
            found = reduce(lambda at, part: getattr(at, part, None), name.split("."), sys.modules.get(module))
            if found is value:
                return f"{module}.{name}"
    return None


def stored_form(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if is_plain(value):
        return list(map(stored_form, value)) if isinstance(value, list | tuple) else value
    if _is_data(value):
        return {TEXT: json.dumps(value)}
    path = import_path(value)
    return Unstorable(value) if path is None else {IMPORT: path}


def stored_arguments(target: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any] | None:
    """By name, with the plain defaults, which a later version of the class may change.

    None where they are not a call of `target` by names.
    """
    try:
        signature = inspect.signature(target)
        call = signature.bind(*args, **kwargs)
    except (TypeError, ValueError):
        return None
    call.apply_defaults()
    named: dict[str, Any] = {}
    for name, value in call.arguments.items():
        parameter = signature.parameters[name]
        if parameter.kind is parameter.VAR_KEYWORD:
            named |= value
        elif parameter.kind in (parameter.VAR_POSITIONAL, parameter.POSITIONAL_ONLY):
            if not (isinstance(value, tuple) and not value):
                return None
        elif value is not parameter.default or is_plain(value):
            named[name] = value
    return {name: stored_form(value) for name, value in named.items()}


def require_storable(part: str, forms: Mapping[str, Any]) -> None:
    """part: "backbone" or "head". forms: each option's `stored_form`."""
    for name, form in forms.items():
        if isinstance(form, Unstorable):
            raise UserError(
                f"{part}.{name} is of type {form.kind}, which cannot be saved. Give numbers, text, lists or "
                "dicts of them, or a class or function from the top level of a module."
            )
