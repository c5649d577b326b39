"""SMD, MSL, SMAP, PSM and SWaT, as their publishers and as Time-Series-Library keep them."""

import json
import re
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import AnomalySplit, Culprits, Table
from vi2d.data.formats.opening import read_arrays, read_bytes
from vi2d.data.named.sets import (
    GITHUB,
    Entities,
    NamedSet,
    Remote,
    find_file,
    find_files,
    read_csv,
    to_matrix,
)
from vi2d.data.names import numbered
from vi2d.data.readers.tables import read_table
from vi2d.data.timeline import Timeline

SMD_URL = GITHUB + "NetManAIOps/OmniAnomaly/7fb0e0acf89ea49908896bcc9f9e80fcfff6baf4/ServerMachineDataset/"
NASA_URL = GITHUB + "imperial-qore/TranAD/7ffb98d0c18189cc3d9ab732b4cb0278200a0af0/data/SMAP_MSL/"
PSM_URL = GITHUB + "eBay/RANSynCoders/948e61eb579815ff2a6bce721332d8220d59ca47/data/"

_NASA_LABELS = "labeled_anomalies.csv"
_PSM_FILES = ("train.csv", "test.csv", "test_label.csv")
_MACHINES = [f"machine-{group}-{n}" for group, size in ((1, 8), (2, 9), (3, 11)) for n in range(1, size + 1)]
# P-2 is left out because it is labelled twice, and T-10 because it has no label.
_CHANNELS = {
    "MSL": "C-1 C-2 D-14 D-15 D-16 F-4 F-5 F-7 F-8 M-1 M-2 M-3 M-4 M-5 M-6 M-7 P-10 P-11 P-14 P-15 S-2 T-4 "
    "T-5 T-8 T-9 T-12 T-13",
    "SMAP": "A-1 A-2 A-3 A-4 A-5 A-6 A-7 A-8 A-9 B-1 D-1 D-2 D-3 D-4 D-5 D-6 D-7 D-8 D-9 D-11 D-12 D-13 E-1 "
    "E-2 E-3 E-4 E-5 E-6 E-7 E-8 E-9 E-10 E-11 E-12 E-13 F-1 F-2 F-3 G-1 G-2 G-3 G-4 G-6 G-7 P-1 P-3 P-4 "
    "P-7 R-1 S-1 T-1 T-2 T-3",
}


def _split(
    train: np.ndarray, test: np.ndarray, labels: np.ndarray, columns: list[str] | None = None
) -> AnomalySplit:
    if train.ndim != 2 or train.shape[1:] != test.shape[1:] or labels.size != len(test):
        raise ValueError(
            f"train {train.shape}, test {test.shape} and labels {labels.shape} do not fit together"
        )
    columns = columns or numbered("channel", train.shape[1])
    return AnomalySplit(
        Table(train.astype(float, copy=False), columns),
        Table(test.astype(float, copy=False), columns, labels=labels.ravel() != 0),
    )


def _read_joined(paths: list[Path]) -> AnomalySplit:
    train, test, labels = (read_arrays(path)["data"] for path in paths)
    return _split(train, test, labels)


def _scan_joined(name: str, folder: Path) -> Entities:
    """Time-Series-Library's form: every entity in one array."""
    paths = find_files(folder, *(f"{name}_{part}.npy" for part in ("train", "test", "test_label")))
    return {name.lower(): partial(_read_joined, paths)} if paths else {}


def _read_machine(paths: list[Path], causes: Path | None) -> AnomalySplit:
    train, test, labels = (to_matrix(read_csv(path, header=False).columns) for path in paths)
    split = _split(train, test, labels)
    for start, stop, channels in re.findall(
        r"(\d+)-(\d+):([\d,]+)", read_bytes(causes).decode() if causes else ""
    ):
        from_zero = tuple(int(channel) - 1 for channel in channels.split(",") if channel)
        split.culprits.append(Culprits(int(start), int(stop), from_zero))
    return split


def _scan_smd(folder: Path) -> Entities:
    return {
        machine: partial(_read_machine, paths, find_file(folder, f"interpretation_label/{machine}.txt"))
        for machine in _MACHINES
        if (
            paths := find_files(
                folder, *(f"{part}/{machine}.txt" for part in ("train", "test", "test_label"))
            )
        )
    } or _scan_joined("SMD", folder)


def _smd_remotes() -> tuple[Remote, ...]:
    lines = files(__package__).joinpath("smd_checksums.txt").read_text(encoding="ascii").splitlines()
    return tuple(Remote(path, (SMD_URL + path,), checksum) for path, checksum in map(str.split, lines))


def _read_channel(channel: str, paths: list[Path]) -> AnomalySplit:
    train, test = (read_arrays(path)["data"] for path in paths[:2])
    listing = read_csv(paths[2]).to_pydict()
    labels = np.zeros(len(test), bool)
    for first, last in json.loads(listing["anomaly_sequences"][listing["chan_id"].index(channel)]):
        labels[first : last + 1] = True
    return _split(train, test, labels, ["telemetry", *numbered("command", train.shape[-1] - 1)])


def _scan_spacecraft(craft: str, folder: Path) -> Entities:
    return {
        channel: partial(_read_channel, channel, paths)
        for channel in _CHANNELS[craft].split()
        if (paths := find_files(folder, f"train/{channel}.npy", f"test/{channel}.npy", _NASA_LABELS))
    } or _scan_joined(craft, folder)


def _spacecraft(craft: str, description: str) -> NamedSet:
    channels = _CHANNELS[craft].split()
    paths = [_NASA_LABELS, *(f"{part}/{channel}.npy" for channel in channels for part in ("train", "test"))]
    return NamedSet(
        craft.lower(),
        "anomaly",
        description,
        (f"anomaly/{craft}", "anomaly/MSL_SMAP", "MSL_SMAP", "SMAP_MSL", craft),
        partial(_scan_spacecraft, craft),
        tuple(Remote(path, (NASA_URL + path,)) for path in paths),
        size=len(channels),
        unit="channels",
    )


def _read_psm(paths: list[Path]) -> AnomalySplit:
    train, test, labels = tables = [read_csv(path) for path in paths]
    train_values, test_values, flags = (to_matrix(table.columns[1:]) for table in tables)
    split = _split(train_values, test_values, flags, train.column_names[1:])
    for part, table in ((split.train, train), (split.test, test)):
        minutes = pd.Index(table.column(0).to_numpy().astype(np.int64), name=labels.column_names[0])
        part.timeline = Timeline(minutes, 1.0)
    return split


def _scan_psm(folder: Path) -> Entities:
    paths = find_files(folder, *_PSM_FILES)
    # The files' names say little, so the header has to agree.
    if paths and read_bytes(paths[2]).startswith(b"timestamp_(min)"):
        return {"psm": partial(_read_psm, paths)}
    return {}


def _read_swat(normal: Path, attack: Path) -> AnomalySplit:
    config = DataConfig(day_first=True if normal.name.startswith("SWaT") else None)  # copies have no dates
    train, _ = read_table(normal, config, regular=False)
    test, _ = read_table(attack, config, regular=False, columns=train.columns)
    if test.labels is None:
        raise ValueError(f"{attack.name} has no Normal/Attack column")
    return AnomalySplit(train, test)


def _scan_swat(folder: Path) -> Entities:
    def first(*stems: str) -> Path | None:
        return find_file(folder, *(stem + suffix for stem in stems for suffix in (".csv", ".xlsx")))

    normal = first("SWaT_Dataset_Normal_v1", "SWaT_Dataset_Normal_v0", "swat_train2")
    attack = first("SWaT_Dataset_Attack_v0", "swat2")
    return {"swat": partial(_read_swat, normal, attack)} if normal and attack else {}


ANOMALY_SETS = (
    NamedSet(
        "smd",
        "anomaly",
        "Server Machine Dataset: 38 metrics of each of 28 servers",
        ("anomaly/SMD", "SMD", "ServerMachineDataset"),
        _scan_smd,
        _smd_remotes(),
        size=len(_MACHINES),
        unit="machines",
    ),
    _spacecraft("MSL", "Telemetry and commands of NASA's Curiosity rover"),
    _spacecraft("SMAP", "Telemetry and commands of NASA's soil moisture satellite"),
    NamedSet(
        "psm",
        "anomaly",
        "Pooled Server Metrics: 25 metrics of eBay's servers",
        ("anomaly/PSM", "PSM"),
        _scan_psm,
        tuple(Remote(path, (PSM_URL + path,)) for path in _PSM_FILES),
    ),
    NamedSet(
        "swat",
        "anomaly",
        "Secure Water Treatment: 51 tags of a plant under attack (on request from iTrust)",
        ("anomaly/SWaT", "SWaT"),
        _scan_swat,
        request="iTrust, at the Singapore University of Technology and Design, licenses SWaT on request. Ask "
        "them for SWaT_Dataset_Normal_v1 and SWaT_Dataset_Attack_v0 (xlsx or CSV)",
    ),
)
