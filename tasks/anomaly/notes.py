"""What a user should know about a detector and its results."""

from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.containers import AnomalySplit, Table
from vi2d.data.names import counted, listed
from vi2d.tasks.anomaly.model import BaseDetector, Detector

NAMED_STRETCHES, FIRST_ROWS = 5, 50


def distrusted_table(model: Detector, stamps: pd.Index) -> pd.DataFrame:
    """One row per stretch of training rows that was left out. `end` is its last row."""
    starts, stops, channels = np.array(model.learned.distrusted, np.int64).reshape(-1, 3).T
    names = np.array(model.learned.columns, dtype=object)[channels]
    return pd.DataFrame(
        {"start": stamps[starts], "end": stamps[stops - 1], "rows": stops - starts, "channel": names}
    )


def fitting_notes(model: Detector, train: Table) -> list[str]:
    notes, clock = _distrust_note(model, train) + reading_notes(model), model.clock
    has_offset = (
        clock and clock.wall_end != clock.end and str(getattr(train.times, "tz", "")).startswith("UTC")
    )
    if has_offset and any(profile.length for profile in getattr(model.scorer.fitted, "seasons", ())):
        notes.append(
            "The stamps have a UTC offset but no time zone. If the clocks there change for daylight saving, "
            "set data.timezone, so that what happens at a fixed time of day stays normal."
        )
    return notes


def reading_notes(model: Detector) -> list[str]:
    totals = [model.learned.columns[channel] for channel in model.learned.totals]
    return [
        f"These columns are running totals, so their increase per row is scored: {listed(totals)}."
    ] * bool(totals)


def _distrust_note(model: Detector, train: Table) -> list[str]:
    table = distrusted_table(model, train.timeline.stamps)
    if table.empty:
        return []
    row = "" if train.timeline.is_stamped else "row "
    named = [
        f"{row}{start}{f' to {end}' * (count > 1)} ({channel!r})"
        for start, end, count, channel in table.head(NAMED_STRETCHES).itertuples(index=False)
    ]
    more = f" and {len(table) - len(named)} more" * (len(table) > len(named))
    return [
        f"Left out {counted(table['rows'].sum(), 'training row')} as likely faults: "
        f"{', '.join(named)}{more}. If they are normal, set task.distrust=0."
    ]


def run_notes(model: Detector, split: AnomalySplit) -> list[str]:
    notes = []
    if model.learned.common_scale and model.settings.scale == "auto":
        notes.append(
            "The data looks normalised already, so its channels are not rescaled one by one. To change "
            "that, set task.scale."
        )
    if len(model.learned.sensors) < len(model.learned.columns):
        notes.append(
            "Channels that only switch between 0 and 1 are read as commands, and have little effect on the "
            "score."
        )
    if not model.settings.plain and getattr(model.scorer, "predict", True) is None:
        notes.append("The scores do not use the network's predictions, so the network added nothing.")
    notes += _other_state_note(model, split)
    if split.test.labels is None:
        notes.append(
            "The test rows have no labels, so the only metric is the share of rows that are flagged."
        )
    elif not split.test.labels.any():
        notes.append("The test labels hold no anomaly, so only the alarm rates can be measured.")
    if split.train.labels is not None and (count := int(split.train.labels.sum())):
        notes.append(f"{count} training rows are labelled anomalous, but training does not use labels.")
    return notes


def _other_state_note(model: Detector, split: AnomalySplit) -> list[str]:
    train, first = pd.DataFrame(split.train.values), pd.DataFrame(split.test.values[:FIRST_ROWS]).median()
    low, high = train.min(), train.max()
    is_far = (high > low) & ((first - first.clip(low, high)).abs() > high - low)
    names = [model.learned.columns[at] for at in np.flatnonzero(is_far) if at not in model.learned.totals]
    return [
        f"The test rows start far outside the training range of {listed(names)}. If the machine was running "
        "in another state, the scores are unreliable. Train on rows from that state."
    ] * bool(names)


def drift_note(model: BaseDetector[Any] | None, flags: np.ndarray) -> list[str]:
    if model is None or model.follows or flags.mean() <= model.settings.false_alarm_rate + 1 / 3:
        return []
    return [
        "Over a third of the rows are flagged. If most are normal, the series has drifted since training, "
        "and this model's threshold is fixed. A model with the default settings has a threshold that "
        "adapts to drift."
    ]
