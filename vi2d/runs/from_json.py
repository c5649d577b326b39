"""JSON back into the dataclass that it was written from, with every field checked against its annotation."""

from dataclasses import is_dataclass
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints


def from_json(hint: Any, value: Any, name: str) -> Any:
    """Raises TypeError, with the field's name, where the value does not fit."""
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        for option in inner:
            try:
                return from_json(option, value, name)
            except TypeError:
                continue
    elif is_dataclass(kind) and isinstance(kind, type) and isinstance(value, dict):
        hints = get_type_hints(kind)
        return kind(**{key: from_json(hints.get(key, Any), one, key) for key, one in value.items()})
    elif kind in (list, tuple) and isinstance(value, list):
        fixed = kind is tuple and len(inner) == len(value) and ... not in inner
        kinds = inner if fixed else [(*inner, Any)[0]] * len(value)
        return kind(from_json(own, one, name) for own, one in zip(kinds, value, strict=True))
    elif kind is dict and isinstance(value, dict):
        return {key: from_json((Any, *inner)[-1], one, name) for key, one in value.items()}
    elif kind is Any or type(value) is kind or (kind is float and type(value) is int):
        return value
    raise TypeError(f"{name} cannot be {value!r:.40}")
