"""Which column is the time, the series id or the label: named by a key, or found by name and content."""

from dataclasses import dataclass, field

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet
from vi2d.data.config import DataConfig
from vi2d.data.formats.separators import separator_advice
from vi2d.data.names import are_numbered, as_names, find_names, listed, require_names
from vi2d.data.roles.ids import ID, find_ids, find_ids_within, id_columns, with_owners
from vi2d.data.roles.inputs import find_inputs, has_few_values, is_category
from vi2d.data.roles.pool import COUNTER, TIME, ColumnPool
from vi2d.data.roles.time_columns import TimeFinder
from vi2d.errors import UserError

# Patterns for folded names.
_FLAG = (
    "(is)?(label|anomaly|anomalous|attack|outlier|fault|faulty|failure|changepoint)(s|labels?|flag)?"
    "|normal/attack|class"
)
_CLASS = "labels?|class|classlabel|target|y|category|activity"


@dataclass
class Roles:
    """Positions in the sheet. time: one column, a date and a time of day, or year, month and so on.

    known, static, categories: those of the channels that are such inputs. other_times: times in numbers.
    entity: the column that tells machines apart, if there is one. baseline: the same for the user's forecast.
    """

    time: list[int] = field(default_factory=list)
    ids: list[int] = field(default_factory=list)
    label: int | None = None
    channels: list[int] = field(default_factory=list)
    known: list[int] = field(default_factory=list)
    static: list[int] = field(default_factory=list)
    categories: list[int] = field(default_factory=list)
    other_times: list[int] = field(default_factory=list)
    entity: list[int] = field(default_factory=list)
    baseline: list[int] = field(default_factory=list)

    @property
    def id(self) -> int | None:
        return next(iter(self.ids), None)


def _keyed(sheet: Sheet, key: str, value: str | list[str] | None, required: bool) -> list[int]:
    names = as_names(value, sheet.names)
    if required:
        return [require_names(f"data.{key} column", [name], sheet.names)[0] for name in names]
    return [position for name in names if (position := find_names([name], sheet.names)[0]) is not None]


def _find_label(finder: ColumnPool, classes: bool) -> list[int]:
    """The likeliest first."""
    labels = [p for p in finder.named(_CLASS if classes else _FLAG) if finder.is_discrete(p)]
    names = finder.folded
    return sorted(labels, key=lambda p: ("label" not in names[p], names[p] in ("changepoint", "y", "target")))


def _find_indexes(finder: ColumnPool) -> list[int]:
    """The numbers that were a DataFrame's index. In a text file that is a first column without a name."""
    sheet = finder.sheet
    is_unnamed = are_numbered(sheet.names[:1]) and not are_numbered(sheet.names)
    return [p for p in finder.of_kind("number") if sheet.names[p] in sheet.index or (is_unnamed and p == 0)]


def find_roles(
    sheet: Sheet,
    numbers: NumberReader,
    config: DataConfig,
    wanted: list[str] | None,
    strict: bool,
    classes: bool,
    notes: list[str],
    texts: bool = False,
) -> Roles:
    """Decide which columns are the time, the ids, the label, the inputs and the readings.

    wanted: the channels of a trained model. strict: whether each column that a key names must be there.
    classes: whether the labels are classes, not anomaly flags. texts: keep text of few values as categories.
    """
    time, ids = _keyed(sheet, "time", config.time, strict), _keyed(sheet, "id", config.id, strict)
    # Anomaly labels may come with the test file alone.
    label = _keyed(sheet, "label", config.label, strict and (classes or not config.test))
    spoken_for = time + ids + label + _keyed(sheet, "ignore", config.ignore, strict)
    if len(set(spoken_for)) < len(spoken_for):
        raise UserError("data.time, data.id, data.label and data.ignore must name different columns.")
    entity = _keyed(sheet, "entity_column", config.entity_column, True)
    if set(entity) & set(spoken_for):
        raise UserError("data.entity_column cannot also be in data.time, data.id, data.label or data.ignore.")
    spoken_for += entity
    known, static = find_inputs(sheet, config, wanted is not None)
    if taken := [p for p in known + static if p in spoken_for and not (p in ids and p in static)]:
        raise UserError(
            f"{sheet.names[taken[0]]!r} is an input, so it cannot also be in data.time, data.id, data.label "
            "or data.ignore. Only data.static may name a column of data.id."
        )
    baseline = _keyed(sheet, "baseline", config.baseline, strict)
    if set(baseline) & {*spoken_for, *known, *static, *find_names(config.target or [], sheet.names)}:
        raise UserError(f"{config.baseline!r} is data.baseline, so no other data.* key may name it.")
    kept = (config.target or []) + ([] if wanted is None or are_numbered(wanted) else wanted)
    found = find_names(list(dict.fromkeys(kept)), sheet.names)
    channels = {p for p in found if p is not None and p not in spoken_for + known + static} | {*baseline}
    finder = ColumnPool(sheet, numbers, channels | set(spoken_for))

    # An input may also be a part of the time, such as its month, and a static one a part of the id.
    times = TimeFinder(finder, entity + ids)
    time = times.with_finer_parts(time[0]) if len(time) == 1 else time or times.find()
    roles = Roles(time, ids, known=known, static=static, entity=entity, baseline=baseline)
    finder.take(roles.time + known)
    labels = finder.take([p for p in _find_label(finder, classes) if p not in static])
    roles.label = label[0] if label else labels.pop(0) if labels else None
    if entity:
        roles.ids = ids or find_ids_within(finder, roles.time, entity)
    else:
        roles.ids = ids or find_ids(finder, roles.time, config.aggregate is not None)
    if not ids and not classes:
        times.refuse_as_id(roles.time, roles.ids)
    if classes and not sheet.case_steps:
        roles.ids = with_owners(finder, roles.ids, roles.time)
    finder.take(roles.ids + static)
    indexes = _find_indexes(finder)
    counters = list(dict.fromkeys(finder.named(f"{COUNTER}|{TIME}") + indexes))
    counters = finder.take([p for p in counters if finder.counts(p, entity + roles.ids)])
    if counters and (not roles.time or (config.time is None and finder.distinct(roles.time) == 1)):
        roles.time = [counters.pop(0)]
    # Rows that were shuffled, filtered or joined keep their old numbers.
    counters += finder.take([p for p in indexes if p in finder.free and finder.is_index(p)])
    counters += finder.take([p for p in id_columns(finder) if config.aggregate or p in finder.named(ID)])
    roles.categories = [p for p in known + static if p in roles.ids or is_category(sheet, p)]
    if texts:
        roles.categories += finder.take([p for p in finder.of_kind("text") if has_few_values(sheet, p)])
    roles.other_times = finder.take(times.other_stamps())
    beside = [p for p in finder.of_kind("number") if sheet.readings and p not in sheet.readings]
    left_out = {
        "Other labels": labels,
        "Ids and counters": counters,
        "Other times": roles.other_times,
        "Columns without a time": finder.take(beside),
    }
    _leave_out(finder, left_out, wanted or [], notes)
    if not channels - {*baseline} and not finder.free:
        raise UserError(
            f"{sheet.path} has no column of readings. Its columns are {listed(sheet.names)}."
            + separator_advice(len(sheet.names))
        )
    roles.channels = sorted(channels.union(finder.free, known, static, roles.categories))
    return roles


def _leave_out(
    finder: ColumnPool, left_out: dict[str, list[int]], wanted: list[str], notes: list[str]
) -> None:
    """Take what is no reading, and list it after what was left out before."""
    names = finder.sheet.names
    # A separator at the end of each row makes an empty column that nobody meant.
    empty = finder.take([p for p in finder.of_kind("missing") if names[p] not in wanted])
    last_filled = max(set(range(len(names))) - set(empty), default=0)
    left_out |= {
        "Other times": left_out["Other times"] + finder.take(finder.of_kind("date")),
        "Text columns": finder.take(finder.of_kind("text")),
        "Empty columns": [p for p in empty if p < last_filled or not are_numbered([names[p]])],
    }
    for what, positions in left_out.items():
        if positions:
            notes.append(f"{what} left out: {listed([names[p] for p in sorted(set(positions))])}")
