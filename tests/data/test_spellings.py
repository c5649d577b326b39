"""However a table was saved, it reads like the clean one."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from vi2d.data import DataConfig, read_table
from vi2d.errors import UserError

HEAD = "date,Débit,load\n"
BODY = "2024-01-12,1.5,1200\n2024-01-13,-2.25,950\n2024-01-14,1234.5,1000000\n2024-01-15,4,7\n"
CLEAN = HEAD + BODY
VALUES = [[1.5, 1200], [-2.25, 950], [1234.5, 1e6], [4, 7]]
TIMES = pd.date_range("2024-01-12", periods=4)
FRAME = pd.DataFrame(VALUES, TIMES.rename("date"), ["Débit", "load"])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "a shuffled frame's index": FRAME.reset_index().iloc[[2, 0, 3, 1]].to_csv(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded cells": CLEAN.replace(",", " , "),
    "separator at each end": CLEAN.replace("\n", ",\n"),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234")
    .replace("1200", "1.200")
    .replace("1000000", "1.000.000"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234").replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "currency": CLEAN.replace(",950", ",$950").replace("-2.25", "(2.25 €)"),
    "typographic minus": CLEAN.replace("-2.25", "−2.25"),
    "title": "Plant 7, north\n\n" + CLEAN,
    "export details": "Serial,1234\nExported,2024-02-01\n" + CLEAN,
    "group row": ",Pump,Pump\n" + CLEAN,
    "units row": HEAD + ",m³/h,kW\n" + BODY,
    "empty rows": CLEAN.replace("950\n", "950\n\n,,\n  \n") + "\n\n",
    "total and remark": CLEAN + "Total,1237.75,1002157\nEnd of export\n",
    "newest first": HEAD + "".join(reversed(BODY.splitlines(keepends=True))),
    "pandas' index": FRAME.reset_index().to_csv(),
    "R's row numbers": HEAD + "".join(f'"{n}",{line}\n' for n, line in enumerate(BODY.split(), 1)),
    "a column of remarks": CLEAN.replace("\n", ',"fine, really"\n').replace(
        'load,"fine, really"', "load,note"
    ),
}


def read(path, columns=None, **keys):
    return read_table(path, DataConfig(**keys), regular=True, columns=columns)[0]


def assert_clean(table):
    assert table.columns == ["Débit", "load"]
    assert_array_equal(table.values, VALUES)
    assert list(table.times) == list(TIMES)
    assert table.step == "D"


@pytest.mark.parametrize("form", SAME)
def test_a_text_file_reads_like_the_clean_one(write, form):
    assert_clean(read(write(SAME[form])))


@pytest.mark.parametrize("index", [FRAME.index, TIMES, TIMES.to_period(), TIMES.date])
def test_parquet_reads_like_the_clean_file(tmp_path, index):
    FRAME.set_axis(index).to_parquet(tmp_path / "a.parquet")
    assert_clean(read(tmp_path / "a.parquet"))


def test_a_workbook_is_read_from_its_largest_sheet_or_the_named_one(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        (FRAME[:2] + 1).to_excel(book, sheet_name="Draft")
        FRAME.to_excel(book, sheet_name="Readings", startrow=2, startcol=1)
    assert_clean(read(path))
    assert read(path, sheet="draft").values[0, 0] == 2.5
    with pytest.raises(UserError, match="Did you mean 'Readings'"):
        read(path, sheet="Reading")


def test_a_workbook_keeps_its_own_numbers_beside_typed_ones_and_its_row_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row, cell in enumerate(["a", 1.234, "2,5", "3,5", 4], 3):
        book.active.cell(row, 1, cell)
    book.save(tmp_path / "a.xlsx")
    assert_array_equal(read(tmp_path / "a.xlsx").values[:, 0], [1.234, 2.5, 3.5, 4])
    book.active.cell(7, 1, "broken")
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(UserError, match="row 7, column 'a': 'broken'"):
        read(tmp_path / "a.xlsx")


def test_arrays_are_rows_of_channels_with_optional_labels(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    np.savez_compressed(tmp_path / "a.npz", X=VALUES, y=[0, 1, 0, 0])
    assert_array_equal(read(tmp_path / "a.npy").values, VALUES)
    table, _ = read_table(tmp_path / "a.npz", DataConfig(), regular=False)
    assert_array_equal(table.values, VALUES)
    assert table.labels.tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("text", "columns", "first_row"),
    [
        ("1.5,2\n3,4\n5,6\n", ["column_1", "column_2"], [1.5, 2]),
        ("0,1\n1,4\n2,6\n", ["column_1", "column_2"], [0, 1]),
        ("NA,2\n3,4\n5,6\n", ["column_1", "column_2"], [np.nan, 2]),
        ("My title\n1,2,3\n4,5,6\n7,8,9\n", ["column_1", "column_2", "column_3"], [1, 2, 3]),
        ("0,1\n1.5,2.5\n3.5,4.5\n", ["0", "1"], [1.5, 2.5]),
        ("0,1,OT\n1,2,3\n4,5,6\n", ["0", "1", "OT"], [1, 2, 3]),
        ("date,7,8\n2024-01-01,1,2\n2024-01-02,3,4\n", ["7", "8"], [1, 2]),
        ("a,a\n1,2\n3,4\n", ["a", "a (2)"], [1, 2]),
        ("level\n1,5\n2,5\n3\n", ["level"], [1.5]),
        ("a,b\n1,2\n", ["a", "b"], [1, 2]),
        ("a,pump\n1,ON\n2,off\n", ["a", "pump"], [1, 1]),
        ("# a b\n1 2\n3 4\n", ["a", "b"], [1, 2]),
    ],
)
def test_the_header_is_told_from_the_data(write, text, columns, first_row):
    table = read(write(text))
    assert table.columns == columns
    assert_array_equal(table.values[0], first_row)


def test_names_that_are_numbers_need_the_header_key(write):
    path = write("4001,4017\n1,2\n3,4\n")
    assert read(path, header=True).columns == ["4001", "4017"]
    assert "data.header=true" in " ".join(read_table(path, DataConfig(), regular=True)[1])


def test_another_code_page_is_named_by_key(write):
    assert read(write("давление\n1\n2\n".encode("cp1251")), encoding="cp1251").columns == ["давление"]


@pytest.mark.parametrize("cell", ["", "NA", "N/A", "null", "NaN", "#DIV/0!", "-", "inf"])
def test_a_missing_cell_stays_missing_and_is_counted(write, cell):
    table, notes = read_table(write(CLEAN.replace("950", cell)), DataConfig(), regular=True)
    assert np.argwhere(np.isnan(table.values)).tolist() == [[1, 1]]
    assert any(note.startswith("1 missing cell") for note in notes)


def test_a_row_that_ends_early_is_reported(write):
    table, notes = read_table(write(CLEAN.replace(",950", "")), DataConfig(), regular=True)
    assert np.isnan(table.values[1, 1])
    assert any("ended early, first row 3" in note for note in notes)


def test_one_mark_before_three_digits_is_not_guessed(write):
    path = write("a;b\n1.200;3\n950;4\n")
    with pytest.raises(UserError, match=r"row 2, column 'a': '1.200' .* data.decimal"):
        read(path)
    assert read(path, decimal="comma").values[0, 0] == 1200
    assert read(path, decimal="point").values[0, 0] == 1.2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Title\n\n" + CLEAN.replace("950", "about 950"),
            "row 5, column 'load': 'about 950' is not a number",
        ),
        (CLEAN.replace("1.5", "broken"), "row 2, column 'Débit': 'broken' is not a number"),
        (CLEAN.replace("1.5", '"1,5"'), "row 2, column 'Débit': '1,5' is not a number"),
        ("a,b\n1,5 kW\n2,6 MW\n", "row 2, column 'b': '5 kW' is not a number"),
        (CLEAN.replace("1234.5", "1,234.5"), "row 4 has 4 cells, but the table has 3 columns"),
        (CLEAN + BODY * 3 + '2024-01-16,1,"2\n' + BODY, "row 18.* quote"),
        (HEAD, "no rows of numbers"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place_of_the_fault(write, text, message):
    with pytest.raises(UserError, match=message):
        read(write(text))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_every_float_survives_the_trip_exactly(write, values, marks):
    frame = pd.DataFrame({"a": values, "b": 1e9 + np.arange(len(values))})
    table = read(write(frame.to_csv(index=False, sep=marks[0], decimal=marks[1])))
    assert_array_equal(table.values, frame)
