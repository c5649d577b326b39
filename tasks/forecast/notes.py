"""What a forecast has to tell its user, and what it refuses."""

import numpy as np

from vi2d.data import Panel, Table
from vi2d.data.names import counted, listed
from vi2d.errors import UserError
from vi2d.tasks.forecast import inputs
from vi2d.tasks.forecast.learned import Learned


def wild_notes(panel: Panel, wild: list[tuple[int, int, int]]) -> list[str]:
    """wild: (table, row, column) of each."""
    if not wild:
        return []
    number, row, column = max(wild, key=lambda cell: cell[1] - len(panel.tables[cell[0]]))
    table, of_series = panel.tables[number], f" of {panel.ids[number]!r}" * (len(panel.ids) > 1)
    return [
        f"{counted(len(wild), 'extreme reading')} taken as missing. The latest is "
        f"{table.values[row, column]:,.6g} in {table.columns[column]!r}{of_series} at "
        f"{table.timeline.stamps[row]}. task.keep_wild=true believes them."
    ]


def closed_notes(closed: np.ndarray) -> list[str]:
    note = f"{counted(int(closed.sum()), 'forecast')} left empty, at times that never had a value."
    return [note] * bool(closed.any())


def unseen_notes(learned: Learned, panel: Panel, ends: np.ndarray) -> list[str]:
    """Of the known and static inputs in the rows to forecast."""
    notes = []
    for one in learned.with_role("known", "static"):
        place, unseen = learned.columns.index(one.name), set()
        for table, end in zip(panel.tables, ends, strict=True) if one.categories is not None else ():
            rows = table.rows(end if one.role == "known" else 0, end + learned.horizon)
            codes = np.unique(rows.values[inputs.numbered(one, rows) == -1, place])
            spellings = table.inputs.categories.get(one.name)
            unseen |= {spellings[int(code)] if spellings else f"{code:g}" for code in codes[~np.isnan(codes)]}
        if unseen:
            notes.append(
                f"Categories of {one.name!r} that are new, and count as unknown: {listed(sorted(unseen))}"
            )
    return notes


def unusual_notes(learned: Learned, tables: list[Table], ends: np.ndarray) -> list[str]:
    """Of the known numbers in the rows to forecast."""
    notes = []
    for one in learned.with_role("known"):
        if one.categories is None:
            place = learned.columns.index(one.name)
            ahead = np.concatenate(
                [
                    table.values[end : end + learned.horizon, place]
                    for table, end in zip(tables, ends, strict=True)
                ]
            )
            if len(far := ahead[np.abs(ahead.clip(*inputs.trusted_range(one)) - ahead) > 0]):
                notes.append(
                    f"{one.name!r} reaches {far[0]:g}, far outside training's {one.quantiles[0]:g} to "
                    f"{one.quantiles[-1]:g}. Its effect is capped, and the intervals do not allow for that."
                )
    return notes


def unused_future_notes(learned: Learned, panel: Panel, ends: np.ndarray) -> list[str]:
    names = [
        one.name
        for one in learned.with_role("past")
        if any(
            np.isfinite(table.values[end:, learned.columns.index(one.name)]).any()
            for table, end in zip(panel.tables, ends, strict=True)
        )
    ]
    return [f"The future values of {listed(names)} are not used. To use them, train with data.known."] * bool(
        names
    )


def unread_notes(learned: Learned) -> list[str]:
    """Of an untrained model, which reads the known inputs, and other numbers as further channels."""
    names = [
        one.name for one in learned.with_role("static", "past") if one.role == "static" or one.categories
    ]
    return [f"Without training, no use is made of {listed(names)}."] * bool(names)


def require_known(learned: Learned, panel: Panel, ends: np.ndarray, closed: np.ndarray) -> None:
    """Every known input, at every step to forecast. closed: as in `Forecast`; those need none."""
    for name, table, end, skipped in zip(
        panel.ids, panel.tables, ends, np.asarray(closed.all(-1)), strict=True
    ):
        for one in learned.with_role("known"):
            ahead = table.values[end : end + learned.horizon, learned.columns.index(one.name)]
            missing = (
                np.pad(
                    np.isnan(ahead) & (not one.blank_is_none),
                    (0, learned.horizon - len(ahead)),
                    constant_values=True,
                )
                & ~skipped
            )
            if missing.any():
                stamp, of_series = (
                    table.timeline[:end].future(learned.horizon)[missing.argmax()],
                    f" of {name!r}" * (len(panel.ids) > 1),
                )
                raise UserError(
                    f"The known input {one.name!r}{of_series} has no value for {stamp}. Give it for all "
                    f"{learned.horizon} steps to forecast, in rows at the end whose targets are empty."
                )
