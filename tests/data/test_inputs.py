"""Columns known ahead, static columns, categories and ids of several columns."""

import numpy as np
import pandas as pd
import pytest

from tests.loaders import load_forecast
from vi2d.data import DataConfig, Inputs, read_panel
from vi2d.data.containers import TrainingFile
from vi2d.data.formats import parquet
from vi2d.data.roles.ids import split_id
from vi2d.data.splits.forecast import split_panel
from vi2d.errors import UserError
from vi2d.runs.keys import convert, options_of

KEYS = {"target": ["sales"], "known": ["label", "Month"], "static": ["store", "size"]}


def shops(start="2024-01-01", labels=("sale", "", "fair", "")):
    days = pd.date_range(start, periods=4).strftime("%F")
    rows = [
        (day, store, item, 10 * item + n, labels[n], 1, size, "rain" if n else "sun")
        for store, size in (("007", 5), ("12", 9))
        for item in (1, 2)
        for n, day in enumerate(days)
    ]
    return pd.DataFrame(rows, columns=["date", "store", "item", "sales", "label", "month", "size", "sky"])


def read(write, frame, by_column=False, **keys):
    return read_panel(write(frame.to_csv(index=False)), DataConfig(**keys), by_column=by_column)[0]


def spelled(table, name):
    codes = table.values[:, table.columns.index(name)]
    return ["" if np.isnan(code) else table.inputs.categories[name][int(code)] for code in codes]


@pytest.mark.parametrize("ids", [None, ["store", "item"]])
def test_inputs_are_columns_whatever_they_are_called(write, ids):
    panel = read(write, shops(), id=ids, **KEYS)
    assert panel.ids == ["007/1", "007/2", "12/1", "12/2"]
    table = panel.tables[3]
    assert table.columns == ["store", "sales", "label", "month", "size", "sky"]
    categories = {"store": ["007", "12"], "label": ["fair", "sale"], "sky": ["rain", "sun"]}
    assert table.inputs == Inputs(["label", "month"], ["store", "size"], categories)
    np.testing.assert_array_equal(table.values[:2], [[1, 20, 1, 1, 9, 1], [1, 21, np.nan, 1, 9, 0]])


def test_text_that_no_key_names_is_left_out_by_column_or_without_a_target(write):
    assert "sky" not in read(write, shops(), by_column=True, **KEYS).tables[0].columns
    assert "sky" not in read(write, shops()).tables[0].columns


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"static": ["sky"]}, "'sky' changes within the series '007/1'"),
        ({"known": ["sales"], "target": ["Sales"]}, "both data.known and data.target"),
        ({"known": ["size"], "static": ["size"]}, "both data.known and data.static"),
        ({"known": ["price"]}, "data.known column 'price'"),
        ({"known": ["size"], "ignore": ["size"]}, "'size' is an input"),
    ],
)
def test_inputs_that_cannot_be_are_refused_by_name(write, keys, message):
    with pytest.raises(UserError, match=message):
        read(write, shops(), **keys)


def test_other_forms_point_to_the_task_that_takes_inputs(write):
    with pytest.raises(UserError, match="task=forecast"):
        load_forecast(DataConfig(write("a,b\n1,2\n"), known=["b"]))


def test_the_future_survives_and_a_static_column_may_have_holes(write):
    text = "date,y,price,size\n2024-01-01,1,5,3\n2024-01-02,2,5,\n2024-01-04,,6,\n2024-01-05,,,\n"
    (table,) = read_panel(write(text), DataConfig(known=["price"], static=["size"]), by_column=False)[
        0
    ].tables
    np.testing.assert_array_equal(table.values[:, :2].T, [[1, 2, np.nan, np.nan], [5, 5, np.nan, 6]])


def test_each_column_of_a_wide_table_gets_the_inputs(write):
    path, config = write("t,a,promo,b\n1,1,x,\n2,2,y,7\n3,,x,\n"), DataConfig(known=["promo"])
    panel, _ = read_panel(path, config)
    like = TrainingFile(config, panel.findings, 1.0)
    for found in (panel, read_panel(path, DataConfig(), columns=["value", "promo"], like=like)[0]):
        assert (found.ids, found.tables[1].columns) == (["a", "b"], ["value", "promo"])
        np.testing.assert_array_equal(found.tables[1].values, [[7, 1], [np.nan, 0]])


def test_a_later_file_has_the_roles_of_training(write):
    first = read(write, shops(), **KEYS)
    like, columns = TrainingFile(DataConfig(**KEYS), first.findings, "D"), first.tables[0].columns
    later = shops(labels="1212").rename(columns=str.upper).iloc[:, ::-1]

    def read_later(frame):
        path = write(frame.to_csv(index=False))
        return read_panel(path, DataConfig(), by_column=False, columns=columns, like=like)[0]

    panel = read_later(later)
    assert (panel.ids, panel.tables[0].columns) == (first.ids, columns)
    assert (panel.tables[0].inputs.known, spelled(panel.tables[0], "label")) == (
        ["label", "month"],
        [*"1212"],
    )
    for name in ("label", "size", "sky"):
        with pytest.raises(UserError, match=f"'{name}'"):
            read_later(later.drop(columns=name.upper()))


def test_a_training_and_a_test_file_share_their_spellings(write):
    test = write(shops("2024-01-05", ["sale", "bazaar", "", "sale"]).to_csv(index=False), "test.csv")
    split, _ = split_panel(DataConfig(write(shops().to_csv(index=False)), test=test, **KEYS), by_column=False)
    before, after = split.train.tables[1], split.test.tables[1]
    assert before.inputs == after.inputs
    assert spelled(before.followed_by(after), "label") == [
        "sale",
        "",
        "fair",
        "",
        "sale",
        "bazaar",
        "",
        "sale",
    ]


def test_codes_of_letters_and_digits_are_categories_but_a_stray_word_is_a_fault(write):
    frame = pd.DataFrame({"y": range(20), "x": ["0"] * 18 + ["a", "b"]})
    assert read(write, frame, known=["x"]).tables[0].inputs.categories == {"x": ["0", "a", "b"]}
    with pytest.raises(UserError, match="'oops' is not a number"):
        read(write, frame.assign(x=[*range(19), "oops"]), known=["x"])


def test_joined_ids_never_collide(write):
    pairs = [["a/b", "c"], ["a", "b/c"], ["a\\", "b/c"], ["a\\/b", "c"]]
    frame = pd.DataFrame([(*pair, 1.5) for pair in pairs], columns=["p", "q", "y"])
    assert [split_id(name) for name in read(write, frame, id=["p", "q"]).ids] == pairs


@pytest.mark.parametrize(
    ("text", "value"),
    [("007", "007"), ("[store,007]", ["store", "007"]), (7, "7"), ("[1] id [x]", "[1] id [x]")],
)
def test_the_id_key_takes_a_name_or_a_list(text, value):
    assert convert("data.id", text, options_of(DataConfig)["id"][0]) == value


def test_a_parquet_file_reads_the_same_a_column_at_a_time(write, monkeypatch):
    path = write(
        shops().drop(index=5).sample(frac=1, random_state=0).to_parquet(index=False, row_group_size=4),
        "a.parquet",
    )
    whole, _ = read_panel(path, DataConfig(**KEYS), by_column=False)
    monkeypatch.setattr(parquet, "_HELD_ROWS", 0)
    parts, _ = read_panel(path, DataConfig(**KEYS), by_column=False)
    assert parts.ids == whole.ids
    np.testing.assert_array_equal([t.values for t in parts.tables], [t.values for t in whole.tables])
    assert spelled(parts.tables[parts.ids.index("007/2")], "sky") == ["sun", "", "rain", "rain"]
