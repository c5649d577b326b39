"""Labels, ids and the columns of a trained model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vi2d.data import DataConfig, match_columns, read_panel, read_table
from vi2d.errors import UserError

DAYS = pd.date_range("2024-01-01", periods=3)


def long_table(name="store", ids=("north", "007")):
    rows = [(day, series, 10 * s + d) for d, day in enumerate(DAYS) for s, series in enumerate(ids)]
    return pd.DataFrame(rows, columns=["date", name, "sales"]).to_csv(index=False)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("label", "0 1 0"),
        ("is_anomaly", "False True False"),
        ("Normal/Attack", "Normal A_ttack Normal"),
        ("fault", "0.0 3.0 0.0"),
        ("class", "ok leak ok"),
        ("anomaly", "NA x NA"),
    ],
)
def test_a_label_column_is_never_a_channel(write, name, labels):
    path = write(f"a,{name}\n" + "".join(f"1.5,{label}\n" for label in labels.split()))
    table, _ = read_table(path, DataConfig(), regular=False)
    assert (table.columns, table.labels.tolist()) == (["a"], [False, True, False])
    table, notes = read_table(path, DataConfig(), regular=True)
    assert table.columns == ["a"]
    assert any(name in note for note in notes)


def test_labels_of_minus_one_are_not_guessed(write):
    with pytest.raises(UserError, match=r"row 3.*'-1' is not a clear label"):
        read_table(write("a,label\n1,1\n2,-1\n"), DataConfig(), regular=False)


def test_readings_with_suggestive_names_stay_channels(write):
    path = write("T,anomaly,hour,label\n3,0.25,1,0\n1,-0.5,0,1\n2,0.75,1,0\n7,1,0,0\n")
    table, _ = read_table(path, DataConfig(target=["label"]), regular=True)
    assert table.columns == ["T", "anomaly", "hour", "label"]


def test_keys_name_the_columns(write):
    path = write("k,a,b,bad\n2,1,5,0\n1,2,6,1\n")
    table, _ = read_table(path, DataConfig(time="K", label="bad", ignore=["b"]), regular=False)
    assert (table.columns, table.values.tolist(), table.labels.tolist()) == (["a"], [[2], [1]], [True, False])
    with pytest.raises(UserError, match=r"data.label column 'badd'. Did you mean 'bad'"):
        read_table(path, DataConfig(label="badd"), regular=False)


def test_a_row_id_is_left_out(write):
    table, notes = read_table(write("id,a\n7,1\n3,2\n9,3\n"), DataConfig(), regular=False)
    assert table.columns == ["a"]
    assert "Ids and counters left out: 'id'" in notes


@pytest.mark.parametrize(
    ("name", "ids"), [("store", ("north", "007")), ("shop", ("4", "9")), ("who", ("NA", "Total"))]
)
def test_a_long_table_gives_a_series_or_a_channel_for_each_id(write, name, ids):
    path = write(long_table(name, ids))
    panel, _ = read_panel(path, DataConfig())
    assert panel.ids == list(ids)
    assert [table.values[:, 0].tolist() for table in panel.tables] == [[0, 1, 2], [10, 11, 12]]
    table, _ = read_table(path, DataConfig(), regular=True)
    assert (table.columns, table.values.tolist()) == (list(ids), [[0, 10], [1, 11], [2, 12]])


def test_ids_that_turn_from_words_to_numbers_lose_no_row(write):
    rows = [f"{series},{step},{step / 2}" for series in ("north", "007", "008") for step in range(6)]
    panel, _ = read_panel(write("\n".join(["store,step,sales", *rows])), DataConfig())
    assert (panel.ids, [len(table) for table in panel.tables]) == (["north", "007", "008"], [6, 6, 6])


def test_each_series_of_a_panel_keeps_its_own_weekday_and_its_own_gaps(write):
    days = {"monday": [1, 8, 15, 22], "gappy": [1, 8, 22], "friday": [5, 12, 19, 26]}
    rows = [f"{series},2024-01-{day:02},{day}" for series in days for day in days[series]]
    panel, _ = read_panel(write("\n".join(["id,date,sales", *rows])), DataConfig())
    assert_array_equal(
        [table.values[:, 0] for table in panel.tables], [days["monday"], [1, 8, np.nan, 22], days["friday"]]
    )
    assert list(panel.tables[2].times.day) == days["friday"]


def test_ids_that_differ_only_in_case_are_pointed_out(write):
    _, notes = read_panel(write(long_table(ids=("north", "North"))), DataConfig())
    assert "Ids that look alike but count as different: 'north', 'North'" in notes


def test_series_told_apart_by_two_columns_get_both_as_their_id(write):
    rows = [f"{day},{shop},{item},1" for day in DAYS for shop in (2, 5) for item in (1, 2)]
    assert read_panel(write("\n".join(["date,a,b,sales", *rows])), DataConfig())[0].ids == [
        "2/1",
        "2/2",
        "5/1",
        "5/2",
    ]
    rows = [f"{day},{shop},{item},1" for day in DAYS for shop in "ab" for item in "xyxy"]
    with pytest.raises(UserError, match=r"'store', 'item'.*data.id=\[a,b\]"):
        read_panel(write("\n".join(["date,store,item,sales", *rows])), DataConfig())


def test_a_wide_panel_has_a_series_for_each_column_from_its_first_value_to_its_last(write):
    path = write("month,a,b\n2024-01,1,\n2024-02,,5\n2024-03,3,6\n2024-04,,7\n")
    panel, _ = read_panel(path, DataConfig())
    assert panel.ids == ["a", "b"]
    assert_array_equal(panel.tables[0].values[:, 0], [1, np.nan, 3])
    assert [table.times[0].month for table in panel.tables] == [1, 2]
    assert read_panel(path, DataConfig(target=["B"]), columns=["value"])[0].ids == ["b"]


def test_a_new_file_is_matched_by_name_whatever_else_it_holds(write):
    path = write("junk,DEBIT ,Flow_Rate\n1,2,3\nabout 4,5,6\n")
    table, notes = read_table(path, DataConfig(label="broken"), regular=False, columns=["flow rate", "Débit"])
    assert (table.columns, table.values.tolist()) == (["flow rate", "Débit"], [[3, 2], [6, 5]])
    assert "Extra columns left out: 'junk'" in notes
    with pytest.raises(UserError, match="'pressure'"):
        read_table(path, DataConfig(), regular=False, columns=["Débit", "pressure", "junk"])


def test_columns_match_by_position_only_without_names(write):
    bare = write("1,2\n3,4\n")
    assert read_table(bare, DataConfig(), regular=True, columns=["b", "a"])[0].values[0].tolist() == [1, 2]
    with pytest.raises(UserError, match="Expected 1 channel but found 2"):
        read_table(bare, DataConfig(), regular=True, columns=["column_1"])
    assert match_columns(["channel_1", "channel_2"], ["x", "y"]) == [0, 1]
    with pytest.raises(UserError, match="'a', 'b' are missing"):
        match_columns(["a", "b"], ["x", "y"])


def test_an_exact_name_goes_before_a_similar_one():
    assert match_columns(["t", "T"], ["T", "t"]) == [1, 0]
    with pytest.raises(UserError, match="could mean any of"):
        match_columns(["Ab"], ["ab", "AB"])


@pytest.mark.parametrize(("second", "size"), [(3, "2 series of 3 rows"), (5, "2 series of 3 to 5 rows")])
def test_a_panels_size_is_a_range_only_where_lengths_differ(write, second, size):
    rows = [f"{shop},{step},{step / 2}" for shop, count in (("a", 3), ("b", second)) for step in range(count)]
    _, notes = read_panel(write("\n".join(["store,step,sales", *rows])), DataConfig())
    assert size in notes[0]
