"""From a sweep's keys, and its YAML file, to the keys of each job.

Later layers win: the file's keys, its `sweep`, a variant's keys, the variant's `sweep`, and the command line.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from vi2d.data import UEA_PAPER_SETS, uea_sets
from vi2d.errors import UserError, require_choice
from vi2d.runs.keys import Keys, convert, flatten, overridden, read_yaml

Axes = dict[str, list[Any]]


@dataclass
class Point:
    """given: the keys that no variant sets. swept: those with several values."""

    keys: Keys
    variant: str | None
    given: list[str]
    swept: list[str]


@dataclass
class _Variant:
    """layers: all that the file gives it. own: the keys that it fixes itself."""

    name: str | None
    layers: list[Axes]
    own: Keys


def split_values(key: str, text: str) -> list[str]:
    r"""Split at commas, but neither inside [...] nor at `\,`, which stands for a comma."""
    values, depth = [""], 0
    for piece in re.split(r"(\\,|[][,])", text):
        depth = max(0, depth + {"[": 1, "]": -1}.get(piece, 0))
        if piece == "," and depth == 0:
            values.append("")
        else:
            values[-1] += "," if piece == r"\," else piece
    if depth and "," in text:
        raise UserError(f"{key}={text} opens a [ that is never closed. Add the ].")
    if len(values) > 1 and not all(value.strip() for value in values):
        raise UserError(f"{key}={text} has an empty value. Write a,b with no space, or null for no value.")
    return values if len(values) == 1 else [value.strip() for value in values]


def expand(arguments: Mapping[str, str]) -> list[Point]:
    """arguments: as typed. The last key varies fastest."""
    keys = flatten(arguments)
    out = {"out": [keys.pop("out")]} if "out" in keys else {}
    typed = {key: split_values(key, text) for key, text in keys.items()} | out
    files, chosen = typed.pop("config", []), typed.pop("variant", None)
    variants = [] if files else [_Variant(None, [], {})]
    for file in files:
        for variant in _read_variants(Path(file).expanduser()):
            if len(files) > 1:
                variant.name = "/".join(filter(None, [file, variant.name]))
            variants.append(variant)
    if chosen is not None:
        names = [variant.name for variant in variants if variant.name is not None]
        if not names:
            raise UserError("variant= picks among the `variants` of a config file, and there are none.")
        for name in chosen:
            require_choice("variant", name, names)
        variants = [variant for variant in variants if variant.name in chosen]
    return [point for one in variants for point in _points(one.name, [*one.layers, typed], one.own)]


def _read_variants(path: Path) -> list[_Variant]:
    content = read_yaml(path)
    named = _mapping(content.pop("variants", None), f"`variants` in {path}", "name: {key: value}")
    shared, variants = _layers(content, str(path)), []
    for name, keys in named.items():
        where = f"the variant {name} in {path}"
        fixed, swept = _layers(_mapping(keys, where, "key: value"), where)
        own = {key: value for key, (value,) in fixed.items() if key not in swept}
        variants.append(_Variant(str(name), [*shared, fixed, swept], own))
    return variants or [_Variant(None, shared, {})]


def _layers(content: dict[str, Any], where: str) -> list[Axes]:
    swept = flatten(_mapping(content.pop("sweep", None), f"`sweep` of {where}", "key: [a, b]"))
    for key, values in swept.items():
        if not isinstance(values, list) or not values:
            raise UserError(f"{key} under `sweep` of {where} must be a list of values, such as [a, b].")
    return [{key: [value] for key, value in flatten(content).items()}, swept]


def _mapping(content: Any, what: str, form: str) -> dict[str, Any]:
    if not isinstance(content, dict | None):
        raise UserError(f"Write {what} as `{form}` lines, with no dashes.")
    return dict(content or {})


def _points(variant: str | None, layers: list[Axes], own: Keys) -> Iterator[Point]:
    final = {key: values for layer in layers for key, values in layer.items()}
    given = [key for key in final if key not in own]
    swept = [key for key, values in final.items() if len(values) > 1]
    combinations: list[Keys] = [{}]
    for layer in layers:
        choices = [dict(zip(layer, values, strict=True)) for values in product(*layer.values())]
        merged = (overridden(keys, choice) for keys in combinations for choice in choices)
        combinations = list({repr(keys): keys for keys in merged}.values())
    for keys in combinations:
        for key, value in own.items():
            if key not in keys or keys[key] != value:
                raise UserError(
                    f"The variant {variant} sets {key}, and the command line undoes that, so its name would "
                    "mislead. Leave that key out, or pick other variants with variant=."
                )
        if (names := _set_names(keys)) is None:
            yield Point(keys, variant, given, swept)
        else:
            for name in names:
                yield Point(keys | {"data.name": name}, variant, given, ["data.name", *swept])


def _set_names(keys: Keys) -> list[str] | None:
    """What `data.name=all` or `paper` stands for."""
    group = str(keys.get("data.name")).lower()
    if str(keys.get("data.source")).lower() != "uea" or group not in ("all", "paper"):
        return None
    if group == "paper":
        return list(UEA_PAPER_SETS)
    if not (names := uea_sets(convert("data.root", keys.get("data.root"), str | None))):
        raise UserError(
            "data.name=all means every UEA set on disk, and there is none. Set data.root to their folder, "
            "or name sets to have them downloaded: data.name=paper."
        )
    return names
