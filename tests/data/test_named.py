"""The named sets' readers, on small files in their publishers' forms."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.loaders import load_anomaly, load_cases, load_forecast, load_panel
from vi2d.data import DataConfig, catalogue, uea_sets
from vi2d.errors import UserError


@pytest.fixture
def machines(write):
    for machine in ("machine-1-2", "machine-3-10"):
        write(gzip.compress(b"0.1,0.2\n0.3,0.4\n"), f"anomaly/SMD/train/{machine}.txt.gz")
        write("1,2\n3,4\n5,6\n", f"anomaly/SMD/test/{machine}.txt")
        write("0\n1\n0\n", f"anomaly/SMD/test_label/{machine}.txt")
        write("1-2:2\n", f"anomaly/SMD/interpretation_label/{machine}.txt")


def test_a_partial_smd_runs_and_says_how_much_there_is(machines, tmp_path, monkeypatch):
    monkeypatch.setenv("VI2D_DATA", str(tmp_path))
    dataset = load_anomaly(DataConfig("SMD"))
    assert (dataset.name, list(dataset.entities)) == ("smd", ["machine-1-2", "machine-3-10"])
    assert "2 of 28 machines" in dataset.notes[0]
    split = dataset.entities["machine-1-2"]()
    assert split.train.values.tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert (split.test.labels.tolist(), split.culprits) == ([False, True, False], [(1, 2, (1,))])
    assert {entry.name: entry.extent for entry in catalogue() if entry.on_disk} == {"smd": "2 of 28 machines"}


def test_entities_are_chosen_by_name_and_read_only_when_called(machines, write, tmp_path):
    write("1,2\n3\n", "anomaly/SMD/test/machine-3-10.txt")
    dataset = load_anomaly(DataConfig("smd", root=str(tmp_path), entities=["Machine-3-10"]))
    assert list(dataset.entities) == ["machine-3-10"]
    with pytest.raises(UserError, match=r"machine-3-10 .* not as published"):
        dataset.entities["machine-3-10"]()
    with pytest.raises(UserError, match="Did you mean 'machine-1-2'"):
        load_anomaly(DataConfig("smd", root=str(tmp_path), entities=["machine-1-1"]))


def test_a_missing_set_says_where_it_was_looked_for_and_how_to_get_it(tmp_path, cache):
    with pytest.raises(UserError) as error:
        load_forecast(DataConfig("traffic", root=str(tmp_path)))
    for part in (f"not in {tmp_path} or {cache}", "VI2D_OFFLINE", "'traffic.csv'", "https://huggingface.co/"):
        assert part in str(error.value)
    with pytest.raises(UserError, match=r"iTrust.*on request"):
        load_anomaly(DataConfig("swat"))


def test_a_spacecraft_range_includes_its_end(write, tmp_path):
    write('chan_id,spacecraft,anomaly_sequences\nC-1,MSL,"[[1, 2]]"\n', "labeled_anomalies.csv")
    for part in ("train", "test"):
        (tmp_path / part).mkdir()
        np.save(tmp_path / part / "C-1.npy", np.eye(4))
    split = load_anomaly(DataConfig("msl", root=str(tmp_path))).entities["C-1"]()
    assert split.test.labels.tolist() == [False, True, True, False]


@pytest.mark.parametrize("name", ["SMD", "MSL", "SMAP"])
def test_time_series_librarys_joined_arrays_are_one_entity(tmp_path, name):
    folder = tmp_path / "dataset" / name
    folder.mkdir(parents=True)
    for part, array in {"train": np.eye(3), "test": np.ones((2, 3)), "test_label": [0, 1]}.items():
        np.save(folder / f"{name}_{part}.npy", array)
    dataset = load_anomaly(DataConfig(name, root=str(tmp_path)))
    assert "joined" in dataset.notes[0]
    assert dataset.entities[name.lower()]().test.labels.tolist() == [False, True]


def test_psm_keeps_its_missing_cells(write, tmp_path):
    write("timestamp_(min),feature_0,feature_1\n0.0,1,\n1.0,3,4\n", "PSM/train.csv")
    write("timestamp_(min),feature_0,feature_1\n2.0,5,6\n", "PSM/test.csv")
    write("timestamp_(min),label\n2.0,1\n", "PSM/test_label.csv")
    split = load_anomaly(DataConfig("psm", root=str(tmp_path))).entities["psm"]()
    assert_array_equal(split.train.values, [[1, np.nan], [3, 4]])
    assert (list(split.test.times), split.test.labels.tolist()) == ([2], [True])


def test_swat_is_read_from_its_workbooks(tmp_path):
    files = {"Normal_v1": ["Normal"] * 3, "Attack_v0": ["Normal", "A ttack", "Attack"]}
    for name, labels in files.items():
        book = openpyxl.Workbook()
        book.active.append([None, "P1", None, "P2"])
        book.active.append(
            [" Timestamp", "FIT101", " MV101" if "Attack" in name else "MV101", "P201", "Normal/Attack"]
        )
        for second, label in enumerate(labels):
            book.active.append([f" 2/1/2016 1:00:0{second} PM", 2.427, second, 1, label])
        book.save(tmp_path / f"SWaT_Dataset_{name}.xlsx")
    split = load_anomaly(DataConfig("swat", root=str(tmp_path))).entities["swat"]()
    assert split.test.columns == ["FIT101", "MV101", "P201"]
    assert split.test.values[2].tolist() == [2.427, 2, 1]
    assert (split.test.times[0], split.test.labels.tolist()) == (
        pd.Timestamp("2016-01-02 13:00"),
        [False, True, True],
    )


def test_swat_is_read_from_time_series_librarys_copy(write, tmp_path):
    write("FIT101,P101,Normal/Attack\n1.5,1,0\n2.5,1,0\n", "SWaT/swat_train2.csv")
    write("FIT101,P101,Normal/Attack\n1.5,1,0\n2.5,2,1\n", "SWaT/swat2.csv")
    split = load_anomaly(DataConfig("swat", root=str(tmp_path))).entities["swat"]()
    assert (split.train.columns, split.test.labels.tolist()) == (["FIT101", "P101"], [False, True])


@pytest.mark.parametrize("name", ["electricity", "traffic"])
def test_a_published_table_is_split_70_10_20_and_left_as_it_is(write, tmp_path, name):
    hours = pd.date_range("2016-07-01 02:00", periods=104, freq="h").delete(5)
    frame = pd.DataFrame({"0": -9999, "OT": np.arange(103) / 2}, hours.rename("date"))
    write(frame.to_csv(), f"{name}/{name}.csv")
    split = load_forecast(DataConfig(name, root=str(tmp_path))).entities[name]()
    assert_array_equal(split.table.values, frame)
    assert (split.train_end, split.validation_end, split.overlap, split.table.step) == (72, 83, True, "h")


def test_pems_is_its_first_feature_split_60_20_20_without_overlap(tmp_path):
    (tmp_path / "PEMS").mkdir()
    data = np.arange(600.0).reshape(50, 4, 3)
    np.savez(tmp_path / "PEMS/PEMS04.npz", data=data)
    split = load_forecast(DataConfig("PEMS04", root=str(tmp_path))).entities["pems04"]()
    assert_array_equal(split.table.values, data[:, :, 0])
    assert (split.train_end, split.validation_end, split.overlap, split.table.step) == (30, 40, False, "5min")


def test_m4_has_an_entity_for_each_frequency_with_both_files(write, tmp_path):
    write('"V1","V2","V3","V4"\n"Y1","1","2.5",\r\n"Y2","10","20","30"\n', "m4/Yearly-train.csv")
    write('"V1"\n"Y1",1,2,3,4,5,6\n"Y2",1,2,3,4,5,6\n', "m4/Yearly-test.csv")
    write('"V1"\n"D1",1\n', "m4/Daily-test.csv")
    dataset = load_panel(DataConfig("m4", root=str(tmp_path)))
    assert list(dataset.entities) == ["yearly"]
    split = dataset.entities["yearly"]()
    assert [table.values[:, 0].tolist() for table in split.train.tables] == [[1, 2.5], [10, 20, 30]]
    assert (split.test.ids, split.horizon, split.period) == (["Y1", "Y2"], 6, 1)


@pytest.mark.parametrize("folder", ["uea/Mine", "dataset/Mine"])
def test_any_folder_with_both_ts_files_is_a_uea_set(write, tmp_path, folder):
    for part in ("TRAIN", "TEST"):
        write("@classLabel true x\n@data\n1,2:x\n", f"{folder}/Mine_{part}.ts")
    assert uea_sets(str(tmp_path)) == ["Mine"]
    dataset = load_cases(DataConfig("uea", root=str(tmp_path), name="mine"))
    assert (dataset.name, dataset.entities["Mine"]().test.labels) == ("uea", ["x"])
