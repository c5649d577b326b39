"""The .ts format of the UEA and UCR archives: tags, then one case a line with ":" between its channels."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vi2d.data.containers import Cases
from vi2d.data.formats.opening import check_shape, read_utf8
from vi2d.data.names import counted, numbered
from vi2d.errors import UserError

_PAIR = re.compile(r"\(([^()]*),([^(),]*)\)")


def _lines(content: bytes) -> Iterator[tuple[int, str]]:
    for number, raw in enumerate(io.BytesIO(content), 1):
        if (line := raw.decode().strip()) and not line.startswith(("#", "%", "```")):
            yield number, line


def _read_tags(path: Path, lines: Iterator[tuple[int, str]]) -> dict[str, list[str]]:
    tags: dict[str, list[str]] = {}
    for _, line in lines:
        if not line.startswith("@"):
            break
        tag, *words = line.split()
        if tag.lower() == "@data":
            return tags
        tags[tag.lower().removesuffix("s")] = words
    raise UserError(f"{path} has no @data line above its cases, so it is not a .ts file.")


def _is_on(tags: dict[str, list[str]], tag: str) -> bool:
    return [word.lower() for word in tags.get(tag, [])[:1]] == ["true"]


def _parse_case(text: str) -> np.ndarray:
    """(steps, channels). A channel that is shorter than the others ends in NaN."""
    channels = [part.strip() or "nan" for part in text.replace("?", "nan").split(":")]
    flat = np.fromiter(map(float, ",".join(channels).split(",")), float)
    lengths = np.array([channel.count(",") + 1 for channel in channels])
    case = np.full((len(channels), lengths.max()), np.nan)
    case[np.arange(lengths.max()) < lengths[:, None]] = np.where(np.isinf(flat), np.nan, flat)
    return np.ascontiguousarray(case.T)


def _align_pairs(text: str) -> np.ndarray:
    """(steps, channels) from (stamp,value) pairs: one row per stamp that any channel has."""
    parts = re.split(r":(?![^()]*\))", text)
    if any(_PAIR.sub("", part).strip(", ") for part in parts):
        raise ValueError("expected (timestamp,value) pairs")
    channels = [{stamp.strip(): value for stamp, value in _PAIR.findall(part)} for part in parts]
    stamps = list(dict.fromkeys(stamp for channel in channels for stamp in channel))
    if all(re.fullmatch(r"-?[\d.]+", stamp) for stamp in stamps):
        stamps.sort(key=float)
    elif all(re.match(r"\d{4}-\d\d-\d\d", stamp) for stamp in stamps):
        stamps.sort()
    return _parse_case(
        ":".join(",".join(channel.get(stamp, "?") for stamp in stamps) for channel in channels)
    )


def read_ts(path: Path, encoding: str | None, notes: list[str]) -> Cases:
    """Labels keep their spelling, and a malformed case is named by its line."""
    lines = _lines(read_utf8(path, encoding, notes))
    tags = _read_tags(path, lines)
    has_targets = _is_on(tags, "@targetlabel")
    labelled, classes = has_targets or _is_on(tags, "@classlabel"), set(tags.get("@classlabel", [])[1:])
    parse = _align_pairs if _is_on(tags, "@timestamp") else _parse_case
    stated = "".join(tags.get("@dimension", []))
    width = int(stated) if stated.isdecimal() else None
    values, labels, rows = [], [], 0
    for number, line in lines:
        try:
            if labelled:
                line, colon, label = line.rpartition(":")
                labels.append(label.strip())
                if not colon or not labels[-1] or (classes and not classes.issuperset(label.split())):
                    raise ValueError(
                        f"it ends in {label[-30:]!r}, which "
                        + ("is no target" if has_targets else "@classLabel does not list")
                    )
            check_shape(path, rows + 1, line.count(":") + 1 if parse is _parse_case else 1)
            values.append(parse(line))
            width = width or values[0].shape[1]
            if values[-1].shape[1] != width:
                raise ValueError(f"it has {counted(values[-1].shape[1], 'channel')}, not {width}")
        except ValueError as error:
            raise UserError(f"{path}, line {number}: {str(error).rstrip('.')}. Correct that case.") from error
        rows += len(values[-1])
    if not values:
        raise UserError(f"{path} has no cases below its @data line.")
    return Cases(
        values, numbered("channel", values[0].shape[1]), labels if labelled else None, has_targets=has_targets
    )
