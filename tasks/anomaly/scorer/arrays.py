"""Nested dataclasses of arrays as one flat mapping, which is what a file of tensors holds."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, get_type_hints

import numpy as np


def flattened(holder: Any, prefix: str = "") -> dict[str, np.ndarray]:
    """holder: a dataclass or a dictionary, of arrays and further holders."""
    arrays: dict[str, np.ndarray] = {}
    for name, part in (holder if isinstance(holder, dict) else vars(holder)).items():
        is_array = isinstance(part, np.ndarray)
        arrays |= {prefix + name: part} if is_array else flattened(part, f"{prefix}{name}/")
    return arrays


def nested(kind: Any, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Any:
    """The inverse. kind: the dataclass, or a type of dictionary."""
    if not (is_dataclass(kind) and isinstance(kind, type)):
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
    parts = {
        name: arrays[prefix + name] if hint is np.ndarray else nested(hint, arrays, f"{prefix}{name}/")
        for name, hint in get_type_hints(kind).items()
    }
    return kind(**parts)
