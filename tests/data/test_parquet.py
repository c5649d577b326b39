"""What Parquet keeps beside plain columns: pandas' index, and types that are no readings."""

import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet as arrow_parquet

from vi2d.data import DataConfig, read_panel
from vi2d.data.containers import TrainingFile
from vi2d.data.formats import parquet
from vi2d.data.readers.parquet_folder import Partitions
from vi2d.errors import UserError

DAYS, UNITS = pd.date_range("2024-01-01", periods=30), 1.5 + np.arange(30) % 7
FRAME = pd.DataFrame({"date": DAYS, "units": UNITS})


@pytest.fixture(params=[0, 100], ids=["by column", "at once"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_HELD_ROWS", request.param)

    def saved_and_read(rows, **keys):
        arrow_parquet.write_table(pa.table(rows), tmp_path / "a.pq")
        return read_panel(tmp_path / "a.pq", DataConfig(**keys), by_column=False)

    return saved_and_read


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.RangeIndex(1990, 2020, name="year"), pd.Timestamp("2020")),
        (pd.RangeIndex(1990, 2020), 2020),
        (pd.RangeIndex(5, 65, 2, name="visit"), 65),
        (pd.Index(np.arange(30) / 2, name="depth"), 15),
        (pd.to_timedelta(np.arange(30), "min").rename("since start"), 1800),
        (pd.interval_range(DAYS[0], periods=30), pd.Timestamp("2024-01-31")),
    ],
)
def test_an_even_index_is_the_time(read, index, following):
    (table,) = read(pd.DataFrame({"units": UNITS}, index))[0].tables
    assert (table.columns, table.timeline.future(1)[0]) == (["units"], following)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.sample(frac=1, random_state=0),
        pd.concat([FRAME[:15], FRAME[15:].reset_index(drop=True)]),
        pd.concat([FRAME[:15], FRAME[15:]], keys=[4, 7]),
        FRAME.set_axis(pd.Index(np.arange(30) ** 2, name="order")),
    ],
)
def test_an_index_is_never_a_reading(read, frame):
    assert_array_equal(read(frame)[0].tables[0].values, UNITS[:, None])


@pytest.mark.parametrize(
    "cells", [[["a"]] * 30, [{"a": 1, "b": "x"}] * 30, [[1.5, 2.5]] * 30, [b"\xff", b"\xfe"] * 15]
)
def test_a_column_of_lists_or_bytes_is_left_out_with_a_note(read, cells):
    rows = {"date": DAYS, "odd": cells, "units": UNITS}
    panel, notes = read(rows)
    assert (panel.tables[0].columns, "Text columns left out: 'odd'" in notes) == (["units"], True)
    assert read(rows, ignore=["odd"])[0].tables[0].columns == ["units"]
    with pytest.raises(UserError, match=r"column 'odd': .* is not a number"):
        read(rows, target=["odd"])


@pytest.mark.parametrize("kind", ["uuid", "json_", "binary"])
def test_ids_of_any_type_are_their_text(read, kind):
    if not hasattr(pa, kind):
        pytest.skip("This pyarrow lacks the type.")
    ids = [uuid.UUID(int=2**100 + number) for number in (1, 2)]
    names = [f'"{one}"' if kind == "json_" else str(one) for one in ids]
    column = pa.array(([one.bytes for one in ids] if kind == "uuid" else names) * 15, getattr(pa, kind)())
    assert read({"date": DAYS[:15].repeat(2), "id": column, "units": UNITS})[0].ids == names


def test_a_folder_does_not_lose_an_index_in_silence(tmp_path):
    pd.DataFrame({"units": UNITS}, pd.RangeIndex(1990, 2020, name="year")).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(UserError, match=r"index 'year' .* to_parquet\(index=True\)"):
        Partitions(tmp_path, DataConfig(), TrainingFile())
