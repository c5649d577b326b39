"""What a forecast has to tell its user."""

import numpy as np

from vi2d.data import Panel, Table
from vi2d.data.names import counted, listed
from vi2d.tasks.forecast import inputs
from vi2d.tasks.forecast.learned import Learned

MOST_LISTED = 20  # on the terminal; a report or a workbook lists all


class GroupedNotes(dict[str, list[str]]):
    """Under each sentence, the series or columns that it is about."""

    def add(self, sentence: str, subject: str, detail: str = "") -> None:
        self.setdefault(sentence, []).append(f"{subject!r} ({detail})" if detail else repr(subject))

    def notes(self, in_full: bool) -> list[str]:
        found = []
        for sentence, subjects in self.items():
            shown = subjects if in_full else subjects[:MOST_LISTED]
            more = f" and {len(subjects) - len(shown):,} more" * (shown != subjects)
            found.append(f"{sentence}: {', '.join(shown)}{more}")
        return found


def stamp_text(stamp: object) -> str:
    return str(stamp).removesuffix(" 00:00:00")


def wild_readings(panel: Panel, wild: list[tuple[int, int, int]]) -> list[str]:
    """Each in words, the latest first. wild: (table, row, column) of each."""
    found = []
    for number, row, column in sorted(wild, key=lambda cell: len(panel.tables[cell[0]]) - cell[1]):
        table, of_series = panel.tables[number], f" of {panel.ids[number]!r}" * (len(panel.ids) > 1)
        stamp = table.timeline.stamps[row]
        found.append(f"{table.values[row, column]:,.6g} in {table.columns[column]!r}{of_series} at {stamp}")
    return found


def wild_notes(readings: list[str], in_full: bool = False) -> list[str]:
    shown = readings if in_full else readings[:MOST_LISTED]
    more = f"; and {len(readings) - len(shown):,} more, which `--explain` lists" * (shown != readings)
    note = f"{counted(len(readings), 'outlier')} treated as missing: {'; '.join(shown)}{more}."
    return [f"{note} To keep outliers, set task.keep_wild=true."] * bool(readings)


def closed_notes(count: int) -> list[str]:
    return [
        f"{counted(count, 'forecast')} left empty, because the history never has a value at those times."
    ] * bool(count)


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
                f"These categories of {one.name!r} are new, so they count as unknown: "
                f"{listed(sorted(unseen))}"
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
                    f"{one.name!r} reaches {far[0]:g}, far outside its training range of "
                    f"{one.quantiles[0]:g} to {one.quantiles[-1]:g}. Its effect is capped, and the "
                    "intervals do not include this extra uncertainty."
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
    note = f"The future values of {listed(names)} are not used. To use them, name them in data.known."
    return [note] * bool(names)


def unread_notes(learned: Learned, is_bare: bool = False) -> list[str]:
    """Of an untrained or a bare model. Both read past numbers as channels, and the first the known inputs."""
    roles = ("static", "past", "known") if is_bare else ("static", "past")
    names = [one.name for one in learned.with_role(*roles) if one.role != "past" or one.categories]
    reason = "Under preset=bare" if is_bare else "Without training"
    return [f"{reason}, the model does not use {listed(names)}."] * bool(names)


def missing_plans(
    learned: Learned, tables: list[Table], ends: np.ndarray, is_needed: np.ndarray
) -> np.ndarray:
    """(series, steps, known inputs): where one has no value. is_needed: (series, steps)."""
    known, horizon = learned.with_role("known"), is_needed.shape[1]
    places, may_be_blank = (
        [learned.columns.index(one.name) for one in known],
        [one.blank_is_none for one in known],
    )
    missing = np.ones((len(tables), horizon, len(known)), bool)
    for own, table, end in zip(missing, tables, ends, strict=True) if known else ():
        ahead = table.values[end : end + horizon, places]
        own[: len(ahead)] = np.isnan(ahead) & ~np.array(may_be_blank)
    return missing & is_needed[..., None]
