import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.loaders import load_cases
from vi2d.data import DataConfig, read_cases
from vi2d.errors import UserError

TS = "# about\n@problemName x\n@dimensions 2\n@classLabel true A a\n@data\n1,2,3:4,5,6:A\n1,?:NaN,8:a\n"
VALUES = [[[1, 4], [2, 5], [3, 6]], [[1, np.nan], [np.nan, 8]]]


def assert_sample(cases):
    assert cases.labels == ["A", "a"]
    for case, expected in zip(cases.values, VALUES, strict=True):
        assert_array_equal(case, expected)


@pytest.mark.parametrize(
    "content",
    [
        TS,
        gzip.compress(TS.encode("utf-8-sig")),
        TS.replace("\n", " \r\n\r\n").replace("#", "%").replace(",", ", "),
        TS.replace("@dimensions", "@DIMENSION").replace("@classLabel true", "@classlabel True"),
        "@timeStamps true\n@classLabel true A a\n@data\n(0,1),(1,2),(2,3):(0,4),(1,5),(2,6):A\n"
        "(2024-01-01 10:00:00,1):(2024-01-01 11:00:00,8):a\n",
    ],
)
def test_a_ts_file_keeps_its_labels_lengths_and_missing_values(write, content):
    assert_sample(read_cases(write(content, "a.ts"), DataConfig())[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TS + "1,x:2,3:A\n", "line 8: .*'x'"),
        (TS + "1,2:A\n", "line 8: it has 1 channel, not 2"),
        (TS + "1,2:3,4\n", "line 8: it ends in '3,4'"),
        (TS.replace("@data\n", ""), "no @data line"),
        (TS.split("1,2,3")[0], "no cases"),
    ],
)
def test_a_malformed_ts_file_is_refused_by_line(write, content, message):
    with pytest.raises(UserError, match=message):
        read_cases(write(content, "a.ts"), DataConfig())


def test_the_demo_equals_what_sktime_reads():
    from sktime.datasets import load_basic_motions

    values, labels = load_basic_motions(split="test", return_type="numpy3D")
    test = load_cases(DataConfig("demo")).entities["demo"]().test
    assert_array_equal(np.stack(test.values).transpose(0, 2, 1), values)
    assert [label.lower() for label in test.labels] == list(labels)


def test_a_long_table_is_grouped_by_id_and_ordered_by_time(write):
    text = "case,step,u,v,class\n7,1,2,5,A\n7,0,1,4,A\n7,2,3,6,A\n3,0,1,,a\n3,1,,8,\n"
    cases, _ = read_cases(write(text), DataConfig(time="step"))
    assert_sample(cases)
    assert (cases.ids, cases.columns) == (["7", "3"], ["u", "v"])
    with pytest.raises(UserError, match="case '7' has the labels 'A', 'B'"):
        read_cases(write(text.replace("6,A", "6,B")), DataConfig(time="step"))


def test_arrays_are_cases_by_channels_by_steps_padded_with_nan(tmp_path):
    padded = np.array([VALUES[0], [*VALUES[1], [np.nan] * 2]]).transpose(0, 2, 1)
    np.savez(tmp_path / "a.npz", X=padded, y=["A", "a"])
    assert_sample(read_cases(tmp_path / "a.npz", DataConfig())[0])
    np.save(tmp_path / "a.npy", padded)
    assert read_cases(tmp_path / "a.npy", DataConfig())[0].labels is None
    with pytest.raises(UserError, match="no class labels"):
        load_cases(DataConfig(str(tmp_path / "a.npy")))


def test_a_table_without_ids_is_one_case_only_for_a_trained_model(write):
    path = write("v,u\n1,2\n3,4\n")
    assert read_cases(path, DataConfig(), columns=["u", "v"])[0].values[0].tolist() == [[2, 1], [4, 3]]
    with pytest.raises(UserError, match=r"data\.id"):
        read_cases(path, DataConfig())


def test_one_file_is_split_class_by_class_and_always_alike(write):
    labels = ["common"] * 20 + ["rare"] * 3 + ["single"]
    frame = pd.DataFrame({"id": range(24), "a": np.arange(24) / 2, "label": labels})
    config = DataConfig(write(frame.loc[frame.index.repeat(2)].to_csv(index=False)))
    split, again = (load_cases(config).entities["data.csv"]() for _ in range(2))
    assert split.test.labels == ["common"] * 6 + ["rare"]
    assert split.test.ids == again.test.ids
    assert sorted(map(int, split.train.ids + split.test.ids)) == list(range(24))
    assert [case[0, 0] * 2 for case in split.test.values] == list(map(int, split.test.ids))


def test_regression_targets_are_no_classes(write):
    with pytest.raises(UserError, match="holds regression targets"):
        load_cases(DataConfig(write(TS.replace("@classLabel true A a", "@targetLabel true"), "data.ts")))
