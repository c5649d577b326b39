"""The values that one key may take in a search, from the way that they are written."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vi2d.errors import UserError
from vi2d.runs.keys import convert
from vi2d.runs.sweep.grid import split_values
from vi2d.runs.sweep.results import as_typed

_NUMBER = r"-?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_RANGE = re.compile(rf"\s*(x?{_NUMBER})\s*\.\.\s*(x?{_NUMBER})\s*")
_MULTIPLE = re.compile(f"x{_NUMBER}")
_LOGARITHMIC_FROM = 10  # times the lower end


@dataclass
class Range:
    """Of whole numbers, if its ends are."""

    low: float
    high: float

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and round(self.high / self.low, 6) >= _LOGARITHMIC_FROM

    def __contains__(self, value: object) -> bool:
        return isinstance(value, int | float) and self.low <= value <= self.high

    def __str__(self) -> str:
        return f"{self.low}..{self.high}"


@dataclass
class Choices:
    values: list[Any]

    def __contains__(self, value: object) -> bool:
        return value in self.values

    def __str__(self) -> str:
        return ",".join(map(as_typed, self.values))


Dimension = Range | Choices


def read_dimension(key: str, written: Any, default: Any, checked: Callable[[Any], Any]) -> Dimension:
    """The range or the choices that a `tune.space` key gives.

    checked: a value as a run would take it. It raises where the run would refuse it.
    """
    name = f"tune.space.{key}"
    if isinstance(written, str) and (ends := _RANGE.fullmatch(written)):
        low, high = (checked(_absolute(name, end, default)) for end in ends.groups())
        if not all(type(end) in (int, float) and math.isfinite(end) for end in (low, high)):
            raise UserError(f"{key} is not a number, so it has no range. List its values: {name}=a,b.")
        if not low < high:
            raise UserError(f"{name}={written} is an empty range. Write the lower end first.")
        return Range(low, high) if type(low) is type(high) else Range(float(low), float(high))
    values: list[Any] = []
    for item in _items(name, written):
        if (value := checked(_absolute(name, item, default))) not in values:
            values.append(value)
    if len(values) < 2:
        raise UserError(
            f"{name} needs several values, such as 16,32, or a range, such as 0.001..0.01. "
            f"To fix the key, write {key}=VALUE."
        )
    return Choices(values)


def _items(name: str, written: Any) -> list[Any]:
    items = split_values(name, written) if isinstance(written, str) else [written]
    # One value would be no search, so here a lone [a,b] is two.
    return (
        items if len(items) > 1 else convert(name, items[0], list[str] if isinstance(written, str) else list)
    )


def _absolute(name: str, value: Any, default: Any) -> Any:
    if not (isinstance(value, str) and _MULTIPLE.fullmatch(value)):
        return value
    if type(default) not in (int, float):
        raise UserError(
            f"{name} has {value}, which means a multiple of the default, but the default is not a number. "
            "Write numbers instead."
        )
    product = default * float(value[1:])
    return round(product) if isinstance(default, int) else float(f"{product:.6g}")
