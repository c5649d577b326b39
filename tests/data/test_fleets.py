import numpy as np
import pandas as pd
import pytest

from vi2d.cli import main
from vi2d.data import LABELLED_ROWS, LONG_SERIES, DataConfig, load, read_fleet
from vi2d.data.containers import TrainingFile
from vi2d.errors import UserError

KEYS, METRICS = DataConfig(entity_column="host"), ["cpu", "disk"]


def machines(lengths):
    """Interleaved, each with stamps of its own."""
    rng, parts = np.random.default_rng(0), []
    for place, (host, length) in enumerate(lengths.items()):
        times = pd.date_range("2024-03-01", periods=length, freq="min") + pd.Timedelta(seconds=7 * place)
        values = dict(zip(METRICS, rng.normal(size=(2, length)).round(2), strict=True))
        parts.append(
            pd.DataFrame({"time": times, "host": host, **values, "label": rng.integers(0, 2, length)})
        )
    return pd.concat(parts).sort_values("time", ignore_index=True)


FLEET = machines({"7": 12, "007": 9, "3": 1})


@pytest.mark.parametrize(
    "arrange",
    [
        lambda rows: rows.to_csv(index=False),
        lambda rows: rows[::-1].to_csv(index=False),
        lambda rows: "".join(own.to_csv(index=False) for _, own in rows.groupby("host")),
        lambda rows: rows.assign(rack_id="rack " + rows.host).to_csv(index=False),
        lambda rows: rows.melt(["time", "host", "label"], var_name="metric").to_csv(index=False),
        lambda rows: rows.drop(columns="time").to_csv(index=False),
    ],
    ids=["interleaved", "newest first", "a file each", "another id", "a row per metric", "no stamps"],
)
def test_each_machine_gets_its_own_rows(write, arrange):
    fleet, _ = read_fleet(path := write(text := arrange(FLEET)), KEYS)
    assert list(fleet) == [host for host in pd.read_csv(path, dtype=str).host.unique() if host != "host"]
    for host, own in FLEET.groupby("host"):
        assert fleet[host].columns == METRICS
        np.testing.assert_array_equal(fleet[host].values, own[METRICS])
        np.testing.assert_array_equal(fleet[host].labels, own.label)
        assert list(fleet[host].times) == list(own.time) if "time" in text else fleet[host].times is None


def test_a_metric_that_a_machine_or_a_later_file_lacks_is_missing(write):
    rows = FLEET.drop(columns="label").melt(["time", "host"], var_name="what")
    keys = DataConfig(entity_column="host", id="what")
    fleet, _ = read_fleet(write(rows.query("host != '7' or what != 'cpu'").to_csv(index=False)), keys)
    assert fleet["7"].columns == METRICS
    expected = FLEET.query("host == '7'")[METRICS].assign(cpu=np.nan)
    np.testing.assert_array_equal(fleet["7"].values, expected)
    like, path = (
        TrainingFile(keys, fleet["7"].findings),
        write(rows.query("what == 'disk'").to_csv(index=False)),
    )
    later, _ = read_fleet(path, DataConfig(), columns=METRICS, like=like)
    np.testing.assert_array_equal(later["7"].values, expected)


def test_rows_without_a_machine_are_left_out_and_a_later_file_needs_the_column(write):
    fleet, notes = read_fleet(write(FLEET.replace({"host": {"007": " "}}).to_csv(index=False)), KEYS)
    assert {host: len(table) for host, table in fleet.items()} == {"7": 12, "3": 1}
    assert "Left out 9 rows with no 'host'" in notes
    path = write(FLEET.drop(columns="host").to_csv(index=False))
    with pytest.raises(UserError, match="no column 'host' to tell the machines apart"):
        read_fleet(path, DataConfig(), columns=METRICS, like=TrainingFile(KEYS, fleet["7"].findings))


def sizes(path, **keys):
    dataset = load(DataConfig(path, entity_column="host", **keys), LABELLED_ROWS, "anomaly")
    assert dataset.findings.readings == METRICS
    return {
        host: (len(read().train), len(read().test)) for host, read in dataset.entities.items()
    }, dataset.notes


def test_each_machine_is_split_by_itself(write):
    path = write(FLEET.to_csv(index=False))
    assert sizes(path, test_fraction=0.25)[0] == {"7": (9, 3), "007": (7, 2), "3": (1, 0)}
    assert sizes(path, entities=["007"])[0] == {"007": (5, 4)}
    found, notes = sizes(path, test=write(machines({"new": 4, "007": 5}).to_csv(index=False), "test.csv"))
    assert found == {"7": (12, 0), "007": (9, 5), "3": (1, 0)}
    assert notes[-2].endswith("only the test file has them: 'new'")
    assert notes[-1].endswith("no rows to test on: '7', '3'")


@pytest.mark.parametrize(
    ("keys", "form", "message"),
    [
        ({"entity_column": "host"}, LONG_SERIES, "data.entity_column has no effect"),
        ({"entities": ["7"]}, LABELLED_ROWS, "data.entities has no effect"),
        ({"entity_column": "host", "source": "demo"}, LABELLED_ROWS, "data.entity_column has no effect"),
        ({"entity_column": "hots"}, LABELLED_ROWS, "Did you mean 'host'"),
        ({"entity_column": "host", "id": "host"}, LABELLED_ROWS, "cannot also be in"),
        ({"entity_column": "host", "entities": ["8"]}, LABELLED_ROWS, "entity '8'"),
    ],
)
def test_keys_that_cannot_apply_are_refused(write, keys, form, message):
    with pytest.raises(UserError, match=message):
        load(DataConfig(**{"source": write(FLEET.to_csv(index=False))} | keys), form, "some")


def test_the_key_is_suggested_and_can_be_inspected(write, capsys):
    path = write(FLEET.assign(time=FLEET.time.dt.floor("min"), host="m" + FLEET.host).to_csv(index=False))
    notes = load(DataConfig(path), LABELLED_ROWS, "anomaly").notes
    assert "If 'host' names machines, data.entity_column gives each a model of its own" in notes
    assert main(["inspect", path, "data.entity_column=host"]) == 0
    assert "Entities: 'host', with 3 values ('m7', 'm007', 'm3')" in capsys.readouterr().out
