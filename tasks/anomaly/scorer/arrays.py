"""Nested dataclasses of arrays as one flat mapping, which is what a file of tensors holds."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np


def flattened(holder: Any, prefix: str = "") -> dict[str, np.ndarray]:
    """All the arrays within `holder`, each under its path.

    holder: a dataclass, a list or a dictionary, of arrays and further holders.
    """
    if isinstance(holder, np.ndarray):
        return {prefix.removesuffix("/"): holder}
    parts = (
        dict(enumerate(holder)) if isinstance(holder, list) else getattr(holder, "__dict__", None) or holder
    )
    return {
        key: array
        for name, part in parts.items()
        for key, array in flattened(part, f"{prefix}{name}/").items()
    }


def nested(kind: Any, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Any:
    """The inverse. kind: the holder's type."""
    if kind is np.ndarray:
        return arrays[prefix.removesuffix("/")]
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(
            **{name: nested(hint, arrays, f"{prefix}{name}/") for name, hint in get_type_hints(kind).items()}
        )
    own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
    if get_origin(kind) is not list:
        return own
    count = len({name.partition("/")[0] for name in own})
    return [nested(get_args(kind)[0], own, f"{place}/") for place in range(count)]
