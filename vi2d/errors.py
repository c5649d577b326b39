"""The error for mistakes that a user can mend, and the checks that raise it."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """Bad input or settings. The message names the cause and the remedy; commands exit with status 2.

    Examples
    --------
    >>> import vi2d
    >>> try:
    ...     vi2d.create_backbone("vi2d", n_channels=0, length=96)
    ... except vi2d.UserError as error:
    ...     print(error)
    n_channels must be above 0, but is 0.
    """

    def __str__(self) -> str:
        return printable(super().__str__())


def printable(text: str) -> str:
    """With control characters spelled out, so that a name from a file cannot steer the terminal."""
    return re.sub(
        r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda found: ascii(found[0])[1:-1], text
    )


def stale_lock_advice(lock_file: str) -> str:
    """Without `flock` the file itself is the lock, and no machine can tell whether another's owner lives."""
    return f"If it has ended, as after a crash on another machine that shares this drive, delete {lock_file}"


def unknown(kind: str, given: object, valid: Iterable[str], otherwise: str = "") -> UserError:
    """The error for a name that is not among `valid`, with the nearest one."""
    names = list(valid)
    nearest = get_close_matches(str(given), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    shown = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return UserError(f"Unknown {kind} {given!r}.{hint} Choose from: {shown}. {otherwise}".rstrip())


def require_choice(kind: str, given: object, valid: Iterable[str]) -> None:
    names = list(valid)
    if given not in names:
        raise unknown(kind, given, names)


def require_named(kind: str, given: str, valid: Iterable[str]) -> None:
    """For a task, a backbone or a head, which may also be the user's own."""
    if given not in (names := list(valid)):
        raise unknown(kind, given, names, f"Name a class of your own as {kind}=module.Class.")


def require_positive(**values: float | None) -> None:
    """Refuse zero, negative and NaN values. None stands for "derive it" and passes."""
    for name, value in values.items():
        if value is not None and not value > 0:
            raise UserError(f"{name} must be above 0, but is {value}.")


def require_fraction(**values: float) -> None:
    for name, value in values.items():
        if not 0 <= value < 1:
            raise UserError(f"{name} must be at least 0 and below 1, but is {value}.")
