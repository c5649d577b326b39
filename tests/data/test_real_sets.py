"""The readers against published figures and against pandas, on the real files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.loaders import load_anomaly, load_cases, load_forecast, load_panel
from vi2d.data import DataConfig, read_table


@pytest.mark.parametrize(
    ("name", "windows", "mse"),
    [
        ("etth1", 2785, 1.2944),
        ("etth2", 2785, 0.4317),
        ("ettm1", 11425, 1.2139),
        ("ettm2", 11425, 0.2665),
        ("weather", 10444, 0.2591),
        ("exchange", 1422, 0.0811),
    ],
)
def test_repeating_the_last_value_scores_as_in_the_literature(real_data, name, windows, mse):
    split = load_forecast(DataConfig(name, root=str(real_data))).entities[name]()
    values = split.table.values / split.table.values[: split.train_end].std(axis=0)
    last = np.arange(split.validation_end - 1, len(values) - 96)
    assert len(last) == windows
    errors = [np.mean((values[last + ahead] - values[last]) ** 2) for ahead in range(1, 97)]
    assert np.mean(errors) == pytest.approx(mse, abs=1e-4)


@pytest.mark.parametrize(("name", "entities", "test_rows"), [("msl", 27, 73729), ("smap", 53, 427617)])
def test_the_spacecraft_have_their_published_sizes(real_data, name, entities, test_rows):
    dataset = load_anomaly(DataConfig(name, root=str(real_data)))
    assert len(dataset.entities) == entities
    assert sum(len(read().test) for read in dataset.entities.values()) == test_rows


def test_smd_has_38_channels_and_culprits_on_its_labelled_rows(real_data):
    split = load_anomaly(DataConfig("smd", root=str(real_data))).entities["machine-1-2"]()
    assert split.train.values.shape == (23694, 38)
    assert all(split.test.labels[start:stop].all() for start, stop, _ in split.culprits)


def test_the_naive_forecast_of_m4_weekly_has_its_official_smape(real_data):
    split = load_panel(DataConfig("m4_weekly", root=str(real_data))).entities["weekly"]()
    last = np.array([table.values[-1] for table in split.train.tables])
    truth = np.array([table.values[:, 0] for table in split.test.tables])
    assert np.mean(200 * abs(truth - last) / (truth + last)) == pytest.approx(9.161, abs=5e-4)


def test_japanese_vowels_has_its_published_shape(real_data):
    dataset = load_cases(DataConfig("uea", root=str(real_data), name="JapaneseVowels"))
    split = dataset.entities["JapaneseVowels"]()
    assert (len(split.train.values), len(split.test.values), len(split.test.columns)) == (270, 370, 12)
    assert [max(map(len, part.values)) for part in (split.train, split.test)] == [26, 29]


@pytest.mark.parametrize(("folder", "separator"), [("SKAB", ";"), ("NAB", ",")])
def test_skab_and_nab_read_as_pandas_reads_them(real_data, folder, separator):
    paths = sorted((real_data / "anomaly" / folder).rglob("*.csv"))
    assert paths
    for path in paths:
        frame = pd.read_csv(path, sep=separator, index_col=0, parse_dates=True)
        frame = frame.sort_index(kind="stable")
        table, _ = read_table(path, DataConfig(), regular=False)
        assert_allclose(table.values, frame.drop(columns=["anomaly", "changepoint"], errors="ignore"), 1e-12)
        assert_array_equal(table.times, frame.index)
        assert_array_equal(table.labels, frame.get("anomaly"))
