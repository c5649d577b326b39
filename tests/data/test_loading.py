"""Sources, keys, splits of users' files, the demos and the limits on size."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

from tests.loaders import load_anomaly, load_cases, load_forecast, load_panel
from vi2d.data import DataConfig, read_table
from vi2d.data.formats import opening
from vi2d.errors import UserError

FRAME = pd.DataFrame(
    {"a": np.arange(100.0), "b": -np.arange(100.0)}, pd.date_range("2024-01-01", periods=100)
)


def only(dataset):
    (read,) = dataset.entities.values()
    return read()


def test_one_file_is_split_in_time_order(write):
    path = write(FRAME[::-1].to_csv())
    split = only(load_forecast(DataConfig(path)))
    assert (split.train_end, split.validation_end, len(split.table)) == (70, 80, 100)
    split = only(load_anomaly(DataConfig(path, test_fraction=0.25)))
    assert_array_equal(split.train.values, FRAME[:75])
    assert_array_equal(split.test.values, FRAME[75:])
    assert only(load_panel(DataConfig(path))).test is None


def test_the_test_file_may_order_its_columns_differently_and_alone_have_labels(write):
    test = write(FRAME[80:][["b", "a"]].assign(bad=[1] + [0] * 19).to_csv(), "test.csv")
    split = only(load_anomaly(DataConfig(write(FRAME[:80].to_csv()), test=test, label="bad")))
    assert_array_equal(split.test.values, FRAME[80:])
    assert split.test.labels.sum() == 1
    with pytest.raises(UserError, match=r"no data\.label column 'wrong'"):
        load_anomaly(DataConfig(write(FRAME[:80].to_csv()), test=test, label="wrong"))


def test_a_test_file_continues_the_training_rows_on_their_grid(write):
    config = DataConfig(write(FRAME[:80].to_csv()), test=write(FRAME[82:].to_csv(), "test.csv"))
    expected = FRAME.drop(FRAME.index[80:82]).reindex(FRAME.index)
    split = only(load_forecast(config))
    assert_array_equal(split.table.values, expected)
    assert (list(split.table.times), split.validation_end) == (list(FRAME.index), 80)
    assert_array_equal(only(load_panel(config)).test.tables[1].values[:, 0], expected["b"][80:])


@pytest.mark.parametrize(("rows", "message"), [(FRAME[70:], "must follow"), (FRAME[80::2], "step of 2D")])
def test_a_test_file_that_does_not_continue_them_is_refused(write, rows, message):
    with pytest.raises(UserError, match=message):
        load_forecast(DataConfig(write(FRAME[:80].to_csv()), test=write(rows.to_csv(), "test.csv")))


@pytest.mark.parametrize(
    ("load", "config", "message"),
    [
        (load_anomaly, DataConfig(""), "Say which data"),
        (load_anomaly, DataConfig("smdd"), "Did you mean 'smd'"),
        (load_anomaly, DataConfig("ETTh1"), "etth1 is a set for task=long_forecast"),
        (load_anomaly, DataConfig("date.csv"), "no file date.csv. Did you mean data.csv"),
        (load_anomaly, DataConfig("."), "is a folder"),
        (load_anomaly, DataConfig("smd", root="nowhere"), "data.root is nowhere"),
        (load_anomaly, DataConfig("smd", label="x"), "data.label has no effect"),
        (load_anomaly, DataConfig("demo", root="."), "data.root has no effect"),
        (load_anomaly, DataConfig("data.csv", target=["a"]), "data.target has no effect"),
        (load_anomaly, DataConfig("data.csv", sheet="a"), "data.sheet has no effect"),
        (load_anomaly, DataConfig("data.csv", test="gone.csv"), "Cannot read gone.csv"),
        (load_anomaly, DataConfig("data.csv", test_fraction=1.0), "between 0 and 1"),
        (load_forecast, DataConfig("etth1", entities=["a"]), "data.entities has no effect"),
        (load_panel, DataConfig("data.csv", test_fraction=0.1), "data.test_fraction has no effect"),
        (load_cases, DataConfig("uea"), "data.name"),
        (load_cases, DataConfig("uea", name="Libra"), "Did you mean 'Libras'"),
    ],
)
def test_a_wrong_source_or_an_idle_key_is_refused(write, tmp_path, monkeypatch, load, config, message):
    write(FRAME.to_csv())
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match=message):
        load(config)


@pytest.mark.parametrize("load", [load_anomaly, load_forecast, load_panel])
def test_the_simulated_demos_say_so(load):
    assert "Simulated" in load(DataConfig("Demo")).notes[0]


def test_the_anomaly_demo_is_seeded_and_its_faults_lie_in_the_channels_to_blame():
    split, again = (only(load_anomaly(DataConfig("demo"))) for _ in range(2))
    assert_array_equal(split.test.values, again.test.values)
    assert split.test.labels.sum() == sum(stop - start for start, stop, _ in split.culprits)
    mean, precision = split.train.values.mean(axis=0), np.linalg.inv(np.cov(split.train.values.T))
    surprise = ((split.test.values - mean) @ precision) ** 2 / np.diag(precision)
    for start, stop, channels in split.culprits:
        assert len(channels) > 1 or surprise[start:stop].mean(axis=0).argmax() == channels[0]


def test_the_data_layer_imports_neither_torch_nor_sktime():
    code = "import sys, vi2d.data as d; d.load(d.DataConfig('demo'), d.CASES, 'any')\n"
    code += "print({'torch', 'sktime'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def refused(path, message):
    with pytest.raises(UserError, match=message):
        read_table(path, DataConfig(), regular=True)


def test_a_small_archive_that_unpacks_to_a_huge_one_is_refused(write, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "SMALL_BYTES", 2**20)
    zeros = b"0\n" * 2**21
    refused(write(gzip.compress(zeros), "a.csv.gz"), "over 200 times its size")
    for name in ("a.xlsx", "a.npz"):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("member", zeros)
        refused(tmp_path / name, "over 200 times its size")
    repeated = pa.DictionaryArray.from_arrays([0] * 4000, ["x" * 1000])
    parquet.write_table(pa.table({"a": repeated}), tmp_path / "a.parquet", store_schema=False)
    refused(tmp_path / "a.parquet", "over 200 times its size")


def test_a_file_past_the_limits_is_refused(write, tmp_path, monkeypatch):
    refused(write(("1," * 20_001 + "1\n") * 2), r"has 20,002 columns\. The limit is 20,000")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    refused(tmp_path / "far.xlsx", "1,048,576 rows of 16,384 columns")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["GJH25000"] = 1
    book.save(tmp_path / "far.xlsx")
    refused(tmp_path / "far.xlsx", "too large to read .*125000000 cells")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    refused(write(header.getvalue(), "a.npy"), "250,000,000 cells")
    monkeypatch.setattr(opening, "MAX_BYTES", 100)
    refused(write(FRAME.to_csv()), "more than the limit")


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, 1], object))
    refused(tmp_path / "a.npy", "pickled")


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.npy", "a.npz"])
def test_a_file_that_is_not_what_its_name_says_is_refused(write, name):
    refused(write(FRAME.to_csv(), name), "damaged, or is not in the format")
