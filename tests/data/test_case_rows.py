"""One row per case, padding, ids that restart, and labels however they are typed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vi2d.data import DataConfig, read_cases
from vi2d.data.containers import TrainingFile
from vi2d.data.splits.cases import split_cases
from vi2d.errors import UserError

STEPS = np.random.default_rng(0).normal(size=(6, 12)).round(4)
LABELS = [1, 2, -1, 1, 2, -1]
FRAME = pd.DataFrame(STEPS)
BARE = {"header": False, "index": False}
TABLES = {
    "UCR 2018": pd.DataFrame(np.c_[LABELS, STEPS]).astype({0: int}).to_csv(sep="\t", **BARE),
    "UCR's first form": "".join(
        "  " + "  ".join(f"{n:.7e}" for n in row) + "\n" for row in np.c_[LABELS, STEPS]
    ),
    "label last": FRAME.assign(y=LABELS).to_csv(**BARE),
    "steps in any order": FRAME.add_prefix("t").assign(label=LABELS).sort_index(axis=1).to_csv(index=False),
    "pandas' names": FRAME.assign(label=LABELS).to_csv(),
    "named steps and ids": FRAME.add_prefix("t_").assign(target=LABELS, id=[*"uvwxyz"]).to_csv(index=False),
}


@pytest.mark.parametrize("form", TABLES)
def test_each_row_is_a_case(write, form):
    cases, _ = read_cases(write(TABLES[form]), DataConfig())
    assert (cases.labels, cases.columns) == (list(map(str, LABELS)), ["channel_1"])
    assert_array_equal(np.stack(cases.values)[..., 0], STEPS)
    like = TrainingFile(DataConfig(label="column_1" if "UCR" in form else None), cases.findings)
    for later in (TABLES[form], FRAME.to_csv(**BARE), FRAME[:1].to_csv(**BARE)):
        found = read_cases(write(later), DataConfig(), columns=cases.columns, like=like)[0].values
        assert_array_equal(np.stack(found)[..., 0], STEPS[: len(found)])


@pytest.mark.parametrize("header", [True, False])
def test_labels_may_be_words_and_cases_may_be_short(write, header):
    frame = FRAME.copy()
    frame.iloc[0, 5:] = np.nan
    frame.insert(0, "class", ["up", "down"] * 3)
    cases, _ = read_cases(write(frame.to_csv(index=False, header=header, na_rep="NaN")), DataConfig())
    assert (cases.labels, [len(case) for case in cases.values]) == (["up", "down"] * 3, [5] + [12] * 5)


def test_several_runs_of_columns_are_channels(write):
    frame = FRAME.add_prefix("x").join(-FRAME.add_prefix("z")).assign(label=LABELS)
    cases, _ = read_cases(write(frame.to_csv(index=False)), DataConfig())
    assert cases.columns == ["x", "z"]
    assert_array_equal(cases.values[2], np.c_[STEPS[2], -STEPS[2]])


def test_doubtful_tables_are_refused(write):
    counts = write(pd.DataFrame(np.arange(72).reshape(6, 12) % 5).to_csv(**BARE))
    with pytest.raises(UserError, match=r"data\.label=column_1 or data\.label=column_12"):
        read_cases(counts, DataConfig())
    assert read_cases(counts, DataConfig(label="column_12"))[0].labels == [*"130241"]
    with pytest.raises(UserError, match=r"data\.id"):
        read_cases(write(FRAME.add_prefix("sensor_").assign(label=LABELS).to_csv(index=False)), DataConfig())


def test_padding_is_no_part_of_a_case(write):
    for path in (write("@data\n1,2,?,?:3,?,?,?\n", "a.ts"), write("id,t,a,b\nx,0,1,3\nx,1,2,\nx,2,,\n")):
        assert_array_equal(read_cases(path, DataConfig())[0].values, [[[1, 3], [2, np.nan]]])


@pytest.mark.parametrize("keys", [{}, {"id": "trial"}, {"id": "subject"}])
@pytest.mark.parametrize("time", ["time", "step"])
def test_trials_that_restart_for_each_subject_stay_apart(write, keys, time):
    rows = [(f"p{n // 3}", n % 3, t, STEPS[n, t], "a") for n in range(6) for t in range(12)]
    frame = pd.DataFrame(rows, columns=["subject", "trial", time, "x", "label"])
    cases, _ = read_cases(write(frame.to_csv(index=False)), DataConfig(**keys))
    assert_array_equal(np.stack(cases.values), STEPS[..., None])
    path = write(frame.rename(columns={"subject": "lab"}).to_csv(index=False))
    assert any(
        "repeats within its case" in note for note in read_cases(path, DataConfig(id="trial", time=time))[1]
    )


def test_a_label_means_the_same_as_a_whole_number_and_as_a_float(write, tmp_path):
    np.savez(tmp_path / "test.npz", X=STEPS, y=np.array(LABELS, float))
    split, _ = split_cases(DataConfig(write(TABLES["UCR 2018"]), test=str(tmp_path / "test.npz")))
    assert split.test.labels == split.train.labels
