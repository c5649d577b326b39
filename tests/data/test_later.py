"""What a later file shows about itself goes before the keys of training."""

import pandas as pd
import pytest

from tests.loaders import load_panel
from vi2d.data import DataConfig, read_table
from vi2d.data.containers import Findings, TrainingFile


def read(path, columns=("a",), grouped=False, **keys):
    like = TrainingFile(DataConfig(**keys), Findings(readings=list(columns), grouped=grouped))
    table, notes = read_table(path, DataConfig(), regular=False, columns=list(columns), like=like)
    return table, [note.removeprefix("As in training: ") for note in notes if "As in training" in note]


@pytest.mark.parametrize(
    ("text", "grouped", "value", "inherited"),
    [
        ("t,a\n1,100.123\n2,100.124\n", False, 100.123, []),
        ("t;a\n1;100.123\n2;100.5\n", False, 100.123, []),
        ("t;a\n1;100.123\n2;100.124\n", False, 100123, ["data.decimal=comma"]),
        ("t,a\n1,100.123\n2,100.124\n", True, 100123, ["data.decimal=comma"]),
        ("100,5\n101,25\n", False, 100.5, ["data.decimal=comma"]),
    ],
)
def test_the_decimal_mark(write, text, grouped, value, inherited):
    table, used = read(write(text), grouped=grouped, decimal="comma")
    assert (table.values[0, 0], used) == (value, inherited)


@pytest.mark.parametrize(("encoding", "inherited"), [("utf-8", []), ("cp1251", ["data.encoding=cp1251"])])
def test_the_encoding(write, encoding, inherited):
    table, used = read(write("ток,b\n1,5\n2,6\n".encode(encoding)), ["ток"], encoding="cp1251")
    assert (table.values[:, 0].tolist(), used) == ([1, 2], inherited)


@pytest.mark.parametrize(
    ("text", "columns", "header", "inherited"),
    [
        ("8,7\n3.5,1.5\n4.5,2.5\n", ["7", "8"], True, ["data.header=true"]),
        ("1.5,3.5\n2.5,4.5\n", ["7", "8"], True, []),
        ("a,b\n1.5,3.5\n2.5,4.5\n", ["column_1", "column_2"], False, []),
    ],
)
def test_the_header(write, text, columns, header, inherited):
    table, used = read(write(text), columns, header=header)
    assert (table.values.tolist(), used) == ([[1.5, 3.5], [2.5, 4.5]], inherited)


@pytest.mark.parametrize(
    ("first", "second", "inherited"),
    [("01/02/2024", "02/02/2024", ["data.day_first=true"]), ("02/01/2024", "02/13/2024", [])],
)
def test_the_order_of_day_and_month(write, first, second, inherited):
    table, used = read(write(f"date,a\n{first},1\n{second},2\n"), day_first=True)
    assert (table.times[0], used) == (pd.Timestamp("2024-02-01"), inherited)


@pytest.mark.parametrize(("sheet", "rows", "inherited"), [("small", 2, ["data.sheet=small"]), ("old", 3, [])])
def test_the_sheet(tmp_path, sheet, rows, inherited):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"a": [5, 1]}).to_excel(book, sheet_name="small", index=False)
        pd.DataFrame({"a": [5, 1, 7]}).to_excel(book, sheet_name="large", index=False)
    table, used = read(tmp_path / "a.xlsx", sheet=sheet)
    assert (len(table), used) == (rows, inherited)


def test_a_test_file_of_one_row_a_series_keeps_the_detected_id_and_step(write):
    rows = [f"2024-0{month}-01,{month}.5,{shop}" for shop in (11, 12) for month in range(1, 5)]
    train = write("\n".join(["date,sales,shop", *rows[:3], *rows[4:7]]))
    test = write("\n".join(["date,sales,shop", rows[3], rows[7]]), "test.csv")
    (split,) = (read() for read in load_panel(DataConfig(train, test=test)).entities.values())
    assert split.test.ids == ["11", "12"]
    assert split.test.tables[1].values.tolist() == [[4.5]]


def test_trainings_time_column_may_now_be_split_into_a_date_and_a_time(write):
    path = write("date,time,a\n2024-02-01,10:00,1\n2024-02-01,11:00,2\n")
    like = TrainingFile(findings=Findings(time="time"))
    table, _ = read_table(path, DataConfig(), regular=True, columns=["a"], like=like)
    assert table.times[0] == pd.Timestamp("2024-02-01 10:00")
