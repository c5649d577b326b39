"""The long-forecasting sets and M4, with the splits that published figures use."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.containers import ForecastSplit, Panel, PanelSplit, Table
from vi2d.data.formats.opening import read_arrays, read_bytes
from vi2d.data.named.sets import GITHUB, Entities, NamedSet, Remote, find_file, read_csv, to_matrix
from vi2d.data.names import numbered
from vi2d.data.timeline import Timeline

TABLES_URL = "https://huggingface.co/datasets/thuml/Time-Series-Library/resolve/2b66e59ee19dac8f6f19fb5d4997f289fdfea357/"
PEMS_URL = GITHUB + "guoshnBJTU/ASTGNN/9c2e19b98c4cedf1f35214d8789685b6381b3aad/data/"
M4_URL = GITHUB + "Mcompetitions/M4-methods/6c1067e5a57161249b17289a565178dc7a3fb3ca/Dataset/"

_SHA256 = {
    "ETTh1.csv": "f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066",
    "ETTh2.csv": "a3dc2c597b9218c7ce1cd55eb77b283fd459a1d09d753063f944967dd6b9218b",
    "ETTm1.csv": "6ce1759b1a18e3328421d5d75fadcb316c449fcd7cec32820c8dafda71986c9e",
    "ETTm2.csv": "db973ca252c6410a30d0469b13d696cf919648d0f3fd588c60f03fdbdbadd1fd",
    "weather.csv": "34ee981d07313e51da2a50bb600072c8ae4a69cb4b0651f4cb93a069d7a2ba63",
    "exchange_rate.csv": "48b4d9d3d508f5104162e85b9a6042e3557fde11aa9f2944eba8c0d0efc89842",
    "electricity.csv": "7e45845d54c5219bad0ae6bc1b5316cf8ff9cead5d33fa998a5a51c2e4a497ad",
    "traffic.csv": "cb06463d56fa17d87f47027cd9389ceae82a69eddee51cdb61480e120dab0b16",
    "PEMS04.npz": "95a3c9b720fffdb85f0330d09bfab41b0b3cad0ca86c0d7d5f3accacb4ac999a",
    "PEMS08.npz": "e1d03ce74e9fb79149e6e7c37c680214822c4a285baa2f42278cacabcd25c075",
    "Yearly-train.csv": "6aa668d4f04654c0bf5f07b266a51c556f0df2faf4709f852653755396a249e4",
    "Yearly-test.csv": "6dc2dd45b3af320389e2d3735cb4b3cdf320b63cbcda15d1a17193ab99702306",
    "Quarterly-test.csv": "bf1cab3b969a744c220cdc148e3829803eaa5da2754270fc4f376e775cd7d0ae",
    "Weekly-train.csv": "d478d3f6ed673e6ed3c2cb0fbed5425f72eedd51318ebebeb0b5ecfcefc37714",
    "Weekly-test.csv": "3b2bc4be8e636e802260dcd843ca3c5da40536a1fbe1ecb3229a97dae4f44688",
    "Daily-test.csv": "633b0815626ae266d36872c4d53e95eb93ee8d43e79587fceec519eba3e6b05e",
    "Hourly-train.csv": "ea59b7783573c49077a835ab6465c7d66f1474783360f310988a9a737fbca62f",
    "Hourly-test.csv": "71a57fccb15e534d973626ada4fb87febf789e9317715b7cc6dd3b5f90db6f42",
}
_ETT_BORDERS = np.array([8640, 11520, 14400])  # 12, 16 and 20 months of 30 days, in hours
# Each frequency's horizon and MASE period.
_M4 = {
    "Yearly": (6, 1),
    "Quarterly": (8, 4),
    "Monthly": (18, 12),
    "Weekly": (13, 1),
    "Daily": (14, 1),
    "Hourly": (48, 24),
}


def _remote(folder_url: str, file: str) -> Remote:
    return Remote(file, (folder_url + file,), f"sha256:{_SHA256[file]}" if file in _SHA256 else None)


def _read_table(path: Path, step: str) -> ForecastSplit:
    published = read_csv(path)
    times = pd.DatetimeIndex(pd.to_datetime(published.column(0).to_numpy()), name=published.column_names[0])
    table = Table(
        to_matrix(published.columns[1:]), published.column_names[1:], Timeline(times.as_unit("us"), step)
    )
    if not path.name.startswith("ETT"):
        return ForecastSplit(table, int(0.7 * len(table)), len(table) - int(0.2 * len(table)))
    train_end, validation_end, end = (_ETT_BORDERS * (1 if step == "h" else 4)).tolist()
    if len(table) < end:
        raise ValueError(f"it has {len(table):,} rows, and the split needs {end:,}")
    return ForecastSplit(table.rows(0, end), train_end, validation_end)


def _read_pems(path: Path, step: str) -> ForecastSplit:
    flow = read_arrays(path)["data"][:, :, 0].astype(float)
    table = Table(flow, numbered("channel", flow.shape[1]), Timeline.numbered(len(flow), step))
    return ForecastSplit(table, int(0.6 * len(flow)), int(0.8 * len(flow)), overlap=False)


def _scan_file(name: str, file: str, step: str, folder: Path) -> Entities:
    path = find_file(folder, file)
    return {name: partial(_read_pems if file.endswith(".npz") else _read_table, path, step)} if path else {}


def _table(name: str, path: str, step: str, description: str) -> NamedSet:
    folder, file = path.split("/")
    scan, remote = partial(_scan_file, name, file, step), _remote(f"{TABLES_URL}{folder}/", file)
    return NamedSet(name, "long_forecast", description, ("forecast", folder), scan, (remote,))


def _pems(district: int) -> NamedSet:
    stem = f"PEMS{district:02}"
    return NamedSet(
        stem.lower(),
        "long_forecast",
        f"Traffic flow in Caltrans district {district}, every 5 minutes",
        ("forecast", "PEMS", stem),
        partial(_scan_file, stem.lower(), f"{stem}.npz", "5min"),
        (_remote(f"{PEMS_URL}{stem}/", f"{stem}.npz"),),
    )


def _read_m4_part(path: Path) -> Panel:
    panel = Panel([], [])
    for line in read_bytes(path).splitlines()[1:]:
        # Most of a line is padding, which a CSV reader would parse cell by cell.
        name, *cells = line.rstrip(b",").rstrip(b',"NA ').replace(b'"', b"").split(b",")
        if name:
            panel.ids.append(name.decode())
            panel.tables.append(Table(np.array(list(map(float, cells)))[:, None], ["value"]))
    return panel


def _read_m4(frequency: str, train_path: Path, test_path: Path) -> PanelSplit:
    train, test = _read_m4_part(train_path), _read_m4_part(test_path)
    horizon, period = _M4[frequency]
    if not train.ids or train.ids != test.ids or any(len(table) != horizon for table in test.tables):
        raise ValueError(
            f"{test_path.name} does not hold {horizon} values for each series of {train_path.name}"
        )
    return PanelSplit(train, test, horizon, period)


def _scan_m4(frequencies: list[str], folder: Path) -> Entities:
    found = {}
    for frequency in frequencies:
        train = find_file(folder, f"{frequency}-train.csv", f"Train/{frequency}-train.csv")
        test = find_file(folder, f"{frequency}-test.csv", f"Test/{frequency}-test.csv")
        if train and test:
            found[frequency.lower()] = partial(_read_m4, frequency, train, test)
    return found


def _m4(name: str, frequencies: list[str], description: str) -> NamedSet:
    remotes = tuple(
        _remote(f"{M4_URL}{part.title()}/", f"{frequency}-{part}.csv")
        for frequency in frequencies
        for part in ("train", "test")
    )
    scan = partial(_scan_m4, frequencies)
    folders = ("m4", "M4", "Dataset")
    return NamedSet(
        name, "short_forecast", description, folders, scan, remotes, len(frequencies), "frequencies"
    )


FORECAST_SETS = (
    _table("etth1", "ETT-small/ETTh1.csv", "h", "Load and oil temperature of transformer 1, hourly"),
    _table("etth2", "ETT-small/ETTh2.csv", "h", "Load and oil temperature of transformer 2, hourly"),
    _table("ettm1", "ETT-small/ETTm1.csv", "15min", "Transformer 1, every 15 minutes"),
    _table("ettm2", "ETT-small/ETTm2.csv", "15min", "Transformer 2, every 15 minutes"),
    _table("weather", "weather/weather.csv", "10min", "21 readings of a weather station, every 10 minutes"),
    _table("exchange", "exchange_rate/exchange_rate.csv", "D", "8 exchange rates, daily"),
    _table("electricity", "electricity/electricity.csv", "h", "Electricity use of 321 clients, hourly"),
    _table("traffic", "traffic/traffic.csv", "h", "Road occupancy at 862 sensors, hourly"),
    *map(_pems, (3, 4, 7, 8)),
    _m4("m4", list(_M4), "The M4 competition: one model for each frequency"),
    *(_m4(f"m4_{f.lower()}", [f], f"M4's {f.lower()} series, {_M4[f][0]} steps ahead") for f in _M4),
)
