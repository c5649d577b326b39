"""Headers of several rows, what stands below a table, and tables whose time runs along the rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vi2d.data import DataConfig, read_panel, read_table
from vi2d.data.containers import Findings, TrainingFile
from vi2d.errors import UserError

ROWS = [f"2024-01-{day:02},{day}.5,{2 * day}\n" for day in range(1, 13)]
HEAD, BODY = "date,a,b\n", "".join(ROWS)
VALUES = [[day + 0.5, 2 * day] for day in range(1, 13)]
AROUND = {
    "notes": HEAD + BODY + "\nNotes:\n" + "Figures are rounded, revised, and provisional, see page 3\n" * 15,
    "notes without a gap": HEAD + BODY + "Source: the office, 2024\nContact: a, b, c, d\n",
    "dated notes": HEAD + BODY + "\nNotes\n2024-01-05 the shop was closed\n",
    "details": HEAD + BODY + "\nRows,12\nExported,2024-02-01\n",
    "a wider table": HEAD + BODY + "\nregion,p,q,r\nnorth,1,2,3\nsouth,4,5,6\n",
    "a table without a gap": HEAD + BODY + "Summary\nregion,p,q\nnorth,1,2\n",
    "a longer table": HEAD + BODY + "\ndate,c,d\n" + BODY * 4,
    "a table as long": HEAD + BODY + "\nBudget\ndate,c,d\n" + BODY,
    "the same header and dates": HEAD + BODY + "\nShop 2\n" + HEAD + BODY.replace(".5", ".7"),
    "two files joined": HEAD + "".join(ROWS[:6]) + HEAD + "".join(ROWS[6:]),
    "pages": HEAD + "".join(ROWS[:3]) + "\nPage 2\n" + HEAD + "".join(ROWS[3:]),
    "a small table above": "latitude,longitude,height,zone\n52.5,13.4,38,1\n\n" + HEAD + BODY,
    "annotations": "#group,false,false\n#datatype,dateTime,double\n" + HEAD + BODY,
    "many comments": "# made by, and for, station 7\n" * 300 + HEAD + BODY,
}


def read(write, text, **keys):
    return read_table(write(text), DataConfig(**keys), regular=True)


@pytest.mark.parametrize("form", AROUND)
@pytest.mark.parametrize("separator", ",;")
def test_the_table_is_found_and_the_rest_is_told_of(write, form, separator):
    table, notes = read(write, AROUND[form].replace(", ", "\0").replace(",", separator).replace("\0", ", "))
    assert (table.columns, table.values.tolist()) == (["a", "b"], VALUES)
    assert any(note.startswith("Skipped") for note in notes)


def test_notes_and_tables_below_rows_without_dates(write):
    body = "a,b\n" + "".join(f"{a},{b}\n" for a, b in VALUES)
    for below in ("\nSource: us, them, others\n", "\nname,mean\na,7\nb,13\n"):
        assert read(write, body + below)[0].values.tolist() == VALUES


@pytest.mark.parametrize("row", ["soon,1,2\n", ",1,2\n"])
def test_a_faulty_row_of_numbers_is_no_note(write, row):
    for text in (HEAD + BODY + row, HEAD + "".join(ROWS[:6]) + "\n" + row + "".join(ROWS[6:])):
        with pytest.raises(UserError, match="is not a date"):
            read(write, text)


def test_a_message_among_the_rows_does_not_end_the_table(write):
    with pytest.raises(UserError, match="row 9"):
        read(write, HEAD + "".join(ROWS[:6]) + "\nERROR,sensor offline,restart\n" + "".join(ROWS[6:]))


def test_influx_tables_become_series(write):
    head = "#group,false,false,true,false,false,true\n#default,_result,,,,,\n"
    head += ",result,table,_start,_time,_value,_field\n"
    tables = [
        head
        + "".join(f",,{n},2024-01-01T00:00:00Z,2024-01-0{d}T00:00:00Z,{n}.{d},{field}\n" for d in (1, 2, 3))
        for n, field in enumerate(["level", "flow"])
    ]
    panel, _ = read_panel(write("\n".join(tables)), DataConfig(ignore=["table"]))
    assert (panel.ids, panel.tables[1].values[:, 0].tolist()) == (["level", "flow"], [1.1, 1.2, 1.3])


def test_a_header_of_two_rows_names_each_column_by_both(write, tmp_path):
    columns = pd.MultiIndex.from_product([["Close", "Volume"], ["AAA", "BBB"]], names=["Price", "Ticker"])
    frame = pd.DataFrame(
        np.arange(20.0).reshape(5, 4), pd.date_range("2024-01-01", periods=5, name="Date"), columns
    )
    frame.to_excel(tmp_path / "merged.xlsx")
    for path in (write(frame.to_csv()), tmp_path / "merged.xlsx"):
        table, _ = read_table(path, DataConfig(), regular=True)
        assert (table.columns, table.times.name) == ([" ".join(pair) for pair in columns], "Date")
        assert_array_equal(table.values, frame)
    # A stored model may know the columns by one of the rows.
    old = ["AAA", "BBB", "AAA (4)", "BBB (5)"]
    like = TrainingFile(findings=Findings(readings=old))
    assert_array_equal(
        read_table(write(frame.to_csv()), DataConfig(), regular=True, columns=old, like=like)[0].values, frame
    )


@pytest.mark.parametrize(
    ("step", "form"),
    [("YS", "%Y"), ("YS", "%Y [YR%Y]"), ("YS", "Y%Y"), ("MS", "%b-%y"), ("D", "%m/%d/%y"), ("-1D", "%F")],
)
@pytest.mark.parametrize("title", ["", "Source,Somewhere\n\nUpdated,2023-05-06\n\n"])
def test_columns_called_by_dates_are_the_time(write, step, form, title):
    stamps = pd.date_range("2010-01-01", periods=14, freq=step)
    frame = pd.DataFrame(np.arange(42.0).reshape(3, 14), columns=stamps.strftime(form))
    frame.iloc[1, 4] = np.nan
    about = pd.DataFrame({"Country": [*"xyz"], "Code": [*"XYZ"], "Unit": "mm", "Lat": [1.5, 2.5, 3.5]})
    path = write(title + about.join(frame).to_csv(index=False))
    panel, _ = read_panel(path, DataConfig())
    like = TrainingFile(findings=panel.findings, step=panel.tables[0].step)
    for found in (panel, read_panel(path, DataConfig(), columns=["value"], like=like)[0]):
        assert (found.ids, list(found.tables[1].times)) == ([*"xyz"], sorted(stamps))
        assert_array_equal([table.values[:, 0] for table in found.tables], frame.iloc[:, stamps.argsort()])


def test_rows_that_only_two_columns_tell_apart_stay_apart(write):
    rows = [f"{'' if n else 'north'},c{max(n, 1)},{n},{n},{n}" for n in range(30)]
    panel, _ = read_panel(write("\n".join(["province,country,2020,2021,2022", *rows])), DataConfig())
    assert (len(panel.ids), panel.ids[:2]) == (30, ["north/c1", "/c1"])


def test_a_grid_of_years_and_months_is_one_series(write):
    months = pd.date_range("2020-01-01", periods=36, freq="MS")
    grid = pd.DataFrame(np.arange(36.0).reshape(3, 12), [2020, 2021, 2022], months[:12].strftime("%b"))
    for text in (grid.assign(Annual=1).to_csv(index_label="Year"), grid.T.to_csv(index_label="Month")):
        table, _ = read(write, text)
        assert (list(table.times), table.values[:, 0].tolist()) == (list(months), list(range(36)))


@pytest.mark.parametrize("head", ["a,b,c\n", "a,b,c\n7,8,9\n", "t,1990,1991,1992\n"])
def test_readings_that_resemble_years_are_no_header(write, head):
    rows = ["1900,1905,1910", "30,40,50", "31,41,51"]
    body = "\n".join(f"{n},{row}" if head[0] == "t" else row for n, row in enumerate(rows))
    assert read(write, head + body)[0].values[-3].tolist() == [1900, 1905, 1910]


def test_a_model_that_knows_each_month_as_a_series_keeps_them(write):
    months = list(pd.date_range("2020", periods=12, freq="MS").strftime("%b"))
    path = write(pd.DataFrame(1.5, [2020, 2021], months).to_csv(index_label="Year"))
    like = TrainingFile(findings=Findings("Year", readings=months), step="12MS")
    assert read_panel(path, DataConfig(), columns=["value"], like=like)[0].ids == months


def test_years_beside_a_column_of_dates_stay_channels(write):
    table, _ = read(write, "date,2020,2021,2022\n2024-01-01,1,2,3\n2024-01-02,4,5,6\n")
    assert table.columns == ["2020", "2021", "2022"]
