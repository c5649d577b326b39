"""Column names: making them up, comparing them and listing them in messages."""

import re
import unicodedata
from collections.abc import Sequence

from vi2d.errors import UserError, unknown


def numbered(stem: str, count: int) -> list[str]:
    """Names for the channels or columns of a file that has none, counted from 1."""
    return [f"{stem}_{number}" for number in range(1, count + 1)]


def are_numbered(names: Sequence[str]) -> bool:
    return all(re.fullmatch(r"(channel|column)_\d+", name) for name in names)


def fold(name: str) -> str:
    """The name without case, spaces, underscores, accents and a terminal's colour codes."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return re.sub(r"\x1b\[[\d;]*m|[\s_\u0300-\u036f\u200b\ufeff]", "", letters)


def as_names(value: str | list[str] | None, available: Sequence[str]) -> list[str]:
    """A key's one name or several. A column that is really called [id] is no list."""
    if not isinstance(value, list):
        return [value] if value else []
    whole = f"[{','.join(value)}]"
    return [whole] if whole in available else value


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def note_lookalikes(what: str, names: Sequence[str], notes: list[str]) -> None:
    """Ids and labels stay as they are spelled, so point out those that may be typing errors."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(fold(name).rstrip("."), []).append(name)
    if alike := [name for group in groups.values() if len(group) > 1 for name in group]:
        notes.append(f"{what} that look alike but count as different: {listed(alike)}")


def find_names(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """The position of each wanted name, or None. An exact match goes before a forgiving one."""
    exact = {name: position for position, name in enumerate(available)}
    taken = set(wanted)
    alike: dict[str, list[int]] = {}
    for position, name in enumerate(available):
        if name not in taken:
            alike.setdefault(fold(name), []).append(position)
    found: list[int | None] = []
    for name in wanted:
        candidates = [exact[name]] if name in exact else alike.pop(fold(name), [])
        if len(candidates) > 1:
            both = listed([available[position] for position in candidates])
            raise UserError(f"{name!r} could mean any of {both}. Spell it exactly.")
        found.append(candidates[0] if candidates else None)
    return found


def require_names(kind: str, wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """The position of each wanted name. The first that is missing is an error."""
    found = find_names(wanted, available)
    if None in found:
        raise unknown(kind, wanted[found.index(None)], available)
    return [position for position in found if position is not None]


def match_columns(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """Where each wanted column lies among the available ones.

    Names match whatever their case, spaces and accents. Columns match by position only when one side had
    no names and both have the same number.
    """
    found = find_names(wanted, available)
    missing = [name for name, position in zip(wanted, found, strict=True) if position is None]
    if missing and len(wanted) == len(available) and (are_numbered(wanted) or are_numbered(available)):
        return list(range(len(wanted)))
    if len(missing) > 1:
        raise UserError(f"The columns {listed(missing)} are missing. The data has {listed(available, 30)}.")
    return require_names("column", wanted, available)


def choose_columns(wanted: Sequence[str], available: Sequence[str], notes: list[str]) -> list[int]:
    """Match a new file to the columns that a model was trained on, and note the rest."""
    if len(wanted) != len(available) and (are_numbered(wanted) or are_numbered(available)):
        raise UserError(
            f"Expected {counted(len(wanted), 'channel')} but found {len(available)}. Without column names on "
            f"both sides they are matched by position, so give exactly these: {listed(wanted)}."
        )
    chosen = match_columns(wanted, available)
    if extra := sorted(set(range(len(available))) - set(chosen)):
        notes.append(f"Extra columns left out: {listed([available[position] for position in extra])}")
    return chosen
