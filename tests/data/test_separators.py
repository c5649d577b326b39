"""Which sign separates the cells, and columns that are set apart by white space."""

import gzip
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vi2d.data import DataConfig, read_panel, read_table
from vi2d.data.containers import TrainingFile
from vi2d.data.feed.reader import Feed
from vi2d.errors import UserError

HOURS = pd.date_range("2024-01-13", periods=24, freq="h", name="time")
FRAME = pd.DataFrame(np.random.default_rng(0).normal(0, 300, (24, 3)).round(1), HOURS, ["a", "b", "c"])
HOLED = FRAME.mask(np.arange(72).reshape(24, 3) % 7 == 3)
DAILY = FRAME.set_axis(pd.date_range("2024-01-13", periods=24, name="date"))
LONG_NAMES = DAILY.set_axis(["air temp", "b", "wind at noon"], axis=1)
PROSE = "Hill Farm log\nKept by hand, and typed in once a year, or so, by us.\nIt has four columns\n"


def aligned(frame, **options):
    return frame.reset_index().to_string(index=False, na_rep="", **options) + "\n"


def spaced(frame, gap=" ", **options):
    return frame.to_csv(sep="\0", **options).replace("\0", gap)


SPACED = {
    "prose above": (PROSE + aligned(DAILY), DAILY),
    "prose above single spaces": (PROSE + spaced(DAILY), DAILY),
    "prose above commas": (PROSE[:-20] + DAILY.to_csv(), DAILY),
    "a note below": (aligned(DAILY) + "\n2 sensors were changed in May\n", DAILY),
    "empty cells": (aligned(HOLED), HOLED),
    "empty cells between single spaces": (HOLED.to_csv(sep=" "), HOLED),
    "pandas' printout": (FRAME.to_string(), FRAME),
    "pandas' printout without a name": (FRAME.rename_axis(None).to_string(), FRAME),
    "one name for the date and the time": (spaced(FRAME), FRAME),
    "a name for each": ("date " + spaced(FRAME), FRAME),
    "decimal commas": (aligned(DAILY, decimal=","), DAILY),
    "names with spaces": (aligned(LONG_NAMES, col_space=14), LONG_NAMES),
    "names with spaces that are not aligned": (spaced(LONG_NAMES, "  "), LONG_NAMES),
    "no-break spaces": (aligned(DAILY, col_space=12).replace(" ", "\xa0"), DAILY),
    "names in quotes": (LONG_NAMES.to_csv(sep=" "), LONG_NAMES),
    "text last": (spaced(DAILY.assign(state="ok")), DAILY),
    "text with spaces": (
        spaced(DAILY.assign(site=["New York", "Rome"] * 12).iloc[:, [3, 0, 1, 2]], "  "),
        DAILY,
    ),
    "tabs that pad": (spaced(DAILY, "\t").replace("date\t", "date\t\t"), DAILY),
    "tabs and spaces": (spaced(DAILY, "\t").replace("\t", " ", 1).replace("\n2", "\n 2"), DAILY),
}


@pytest.mark.parametrize("form", SPACED)
def test_columns_between_white_space_read_like_the_frame(write, form):
    text, frame = SPACED[form]
    table, _ = read_table(write(text), DataConfig(), regular=False)
    assert (table.columns, list(table.times)) == (list(frame), list(frame.index))
    assert_array_equal(table.values, frame)


def test_a_sentence_above_columns_without_names_does_not_name_them(write):
    text = "These were all taken at the same farm\n" + spaced(DAILY, header=False)
    assert read_table(write(text), DataConfig(), regular=True)[0].columns == [
        "column_2",
        "column_3",
        "column_4",
    ]


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize(
    "name", ["Shirt | {}", "Shirt|4{}", "salt; no {}", "7;{}", "a,b{}", "Room 10{}", "a\tb{}"]
)
def test_ids_may_hold_another_separator(write, name, separator, header):
    rows = pd.concat({name.format(number): DAILY[["a"]] for number in (1, 2)}, names=["shop"]).swaplevel()
    path = write(rows.to_csv(sep=separator, header=header))
    panel, _ = read_panel(path, DataConfig(id="shop" if header else "column_2"))
    assert panel.ids == [name.format(number).replace("\t", " ") for number in (1, 2)]
    assert_array_equal(panel.tables[1].values, DAILY[["a"]])


def fed(text, like, **keys):
    batches = list(Feed(list(FRAME), DataConfig(**keys), like, print).read(text.splitlines()))
    return np.concatenate([batch.values for batch in batches])


@pytest.mark.parametrize(
    ("key", "separator"), [("~", "~"), ("§", "§"), ("tab", "\t"), ("Space", " "), ("^", "^")]
)
def test_the_key_names_the_separator_of_files_and_feeds(write, key, separator):
    text, config = FRAME.to_csv(sep=separator), DataConfig(separator=key)
    table, _ = read_table(write(text), config, regular=False)
    assert_array_equal(table.values, FRAME)
    assert_array_equal(fed(text, TrainingFile(), separator=key), FRAME)
    # What follows training needs no key, and may also have a usual separator.
    like = TrainingFile(config, table.findings)
    for later in (text, FRAME.to_csv(sep=";")):
        found, _ = read_table(write(later), DataConfig(), regular=False, columns=table.columns, like=like)
        assert_array_equal(found.values, FRAME)
        assert_array_equal(fed(later, like), FRAME)


def test_the_key_overrules_the_evidence(write):
    path = write("1;2,5\n3;4,5\n")
    assert read_table(path, DataConfig(separator="comma"), regular=True)[0].values.tolist() == [[5], [5]]


@pytest.mark.parametrize("key", ["", "::", "x", '"'])
def test_a_separator_is_one_sign(write, key):
    with pytest.raises(UserError, match=r"data\.separator must be one character"):
        read_table(write(FRAME.to_csv()), DataConfig(separator=key), regular=True)


def test_a_feed_may_name_the_date_and_the_time_apart(write):
    text = "date " + spaced(FRAME)
    like = TrainingFile(findings=read_table(write(text), DataConfig(), regular=False)[0].findings)
    assert_array_equal(fed(text, like), FRAME)


@pytest.mark.slow
@pytest.mark.parametrize(("separator", "pack"), [(",", bytes), (" ", bytes), (";", gzip.compress)])
def test_too_many_columns_are_refused_from_the_first_lines(write, separator, pack):
    line = io.StringIO()
    np.savetxt(line, np.random.default_rng(0).random((1, 100_000)), "%.2f", separator)
    path = write(pack(line.getvalue().encode()) * 120)
    tracemalloc.start()
    with pytest.raises(UserError, match=r"has 100,000 columns\. The limit is 20,000"):
        read_table(path, DataConfig(), regular=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # less than the text alone
