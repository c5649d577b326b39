"""The UEA archive of multivariate classification sets, with its official splits."""

from functools import partial
from pathlib import Path

from vi2d.data.containers import CaseSplit
from vi2d.data.formats.ts import read_ts
from vi2d.data.named.sets import Entities, NamedSet, Remote, find_files

UEA_URLS = (
    "https://timeseriesclassification.com/aeon-toolkit/",
    "https://github.com/sktime/sktime-datasets/raw/main/TSC/",
)
UEA_FOLDERS = ("uea", "UEA", "Multivariate_ts", ".")
UEA_PAPER_SETS = (
    "EthanolConcentration",
    "FaceDetection",
    "Handwriting",
    "Heartbeat",
    "JapaneseVowels",
    "PEMS-SF",
    "SelfRegulationSCP1",
    "SelfRegulationSCP2",
    "SpokenArabicDigits",
    "UWaveGestureLibrary",
)
_OTHER_SETS = (
    "ArticularyWordRecognition AtrialFibrillation BasicMotions CharacterTrajectories Cricket DuckDuckGeese "
    "EigenWorms Epilepsy ERing FingerMovements HandMovementDirection InsectWingbeat Libras LSST MotorImagery "
    "NATOPS PenDigits PhonemeSpectra RacketSports StandWalkJump"
)
UEA_SETS = sorted([*UEA_PAPER_SETS, *_OTHER_SETS.split()])


def _files(name: str) -> tuple[str, str]:
    return f"{name}_TRAIN.ts", f"{name}_TEST.ts"


def _read(paths: list[Path]) -> CaseSplit:
    train, test = (read_ts(path, None, []) for path in paths)
    if train.labels is None or test.labels is None or train.columns != test.columns:
        raise ValueError("its two files must have class labels and the same number of channels")
    return CaseSplit(train, test)


def scan_uea(name: str, folder: Path) -> Entities:
    paths = find_files(folder, *_files(name))
    return {name: partial(_read, paths)} if paths else {}


def uea_set(name: str) -> NamedSet:
    archive = Remote(f"{name}.zip", tuple(f"{url}{name}.zip" for url in UEA_URLS), members=_files(name))
    folders = tuple(f"{folder}/{name}" for folder in UEA_FOLDERS)
    return NamedSet(
        name, "classification", f"The UEA set {name}", folders, partial(scan_uea, name), (archive,)
    )
