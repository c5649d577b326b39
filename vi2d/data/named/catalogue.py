"""Finding a named set on disk, and fetching it when it is not there."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from vi2d.data.containers import Dataset
from vi2d.data.named.anomaly import ANOMALY_SETS
from vi2d.data.named.fetch import DownloadError, fetch
from vi2d.data.named.forecast import FORECAST_SETS
from vi2d.data.named.sets import Entities, NamedSet
from vi2d.data.named.uea import UEA_FOLDERS, UEA_SETS, scan_uea, uea_set
from vi2d.data.names import listed, require_names
from vi2d.errors import UserError, unknown

SETS = {named.name: named for named in (*ANOMALY_SETS, *FORECAST_SETS)}
TASKS = {name: named.task for name, named in SETS.items()} | {"uea": "classification"}
PARTIAL_NOTE = "The set is partial"  # a sweep finds it by these words in the notes of stored runs


@dataclass(frozen=True)
class CatalogueEntry:
    """One named data set, as `vi2d list` shows it.

    extent: how much is on disk, such as "23 of 28 machines"; empty for a set of one part.
    """

    name: str
    task: str
    description: str
    on_disk: bool
    extent: str = ""


def _cache() -> Path:
    return user_cache_path("vi2d", appauthor=False)


def _roots(root: str | None) -> list[Path]:
    """The folders to look in, in order."""
    given = root or os.environ.get("VI2D_DATA")
    if not given:
        return [_cache()]
    folder = Path(given).expanduser()
    if not folder.is_dir():
        raise UserError(
            f"{'data.root' if root else 'VI2D_DATA'} is {given}, which is not a folder. Correct it."
        )
    return [folder, folder / "dataset", _cache()]


def _locate(named: NamedSet, roots: list[Path]) -> tuple[Path, Entities] | None:
    folders = (root / folder for root in roots for folder in (*named.folders, "."))
    return next(
        ((folder, found) for folder in folders if folder.is_dir() and (found := named.scan(folder))), None
    )


def _extent(named: NamedSet, entities: Entities) -> str:
    if named.size == 1:
        return ""
    if named.name in entities:
        return f"all {named.unit} joined into one series"
    return f"{len(entities)} of {named.size} {named.unit}"


def uea_sets(root: str | None = None) -> list[str]:
    """The names of the UEA sets on disk."""
    parents = (base / folder for base in _roots(root) for folder in UEA_FOLDERS)
    folders = (folder for parent in parents if parent.is_dir() for folder in parent.iterdir())
    return sorted({f.name for f in folders if os.access(f, os.X_OK) and scan_uea(f.name, f)})


def catalogue(root: str | None = None) -> list[CatalogueEntry]:
    """Every named set, and how much of it is on disk."""
    entries = []
    for named in SETS.values():
        place = _locate(named, _roots(root))
        extent = _extent(named, place[1]) if place else ""
        entries.append(CatalogueEntry(named.name, named.task, named.description, bool(place), extent))
    count = len(uea_sets(root))
    extent = f"{count} of {max(count, len(UEA_SETS))} sets" if count else ""
    return [
        *entries,
        CatalogueEntry("uea", "classification", "The UEA archive; data.name picks a set", count > 0, extent),
    ]


def _resolve(name: str, uea_name: str | None, root: str | None) -> NamedSet:
    if name not in TASKS:
        raise unknown("data set", name, TASKS)
    if name != "uea":
        if uea_name:
            raise UserError(f"data.name picks a UEA set, and has no effect on {name}. Remove it.")
        return SETS[name]
    on_disk = uea_sets(root)
    if not uea_name:
        raise UserError(f"Say which UEA set with data.name, such as {listed(on_disk or UEA_SETS)}.")
    names = list(dict.fromkeys([*on_disk, *UEA_SETS]))
    return uea_set(names[require_names("UEA set", [uea_name], names)[0]])


def _fetch(named: NamedSet, root: Path, progress: bool | None, preface: str = "") -> Path:
    folder = root / named.folders[0]
    if named.request:
        raise UserError(f"{preface}{named.request}, and put both in {folder}.")
    try:
        fetch(named.name, named.remotes, folder, progress=progress)
    except DownloadError as error:
        first, more = named.remotes[0], len(named.remotes) > 1
        files = listed([name for remote in named.remotes for name in remote.members or [remote.path]], 4)
        source = first.urls[0].removesuffix(first.path) if more else first.urls[0]
        steps = f"get {files} from {source} into {folder}"
        if first.members:
            steps = f"download {source} and unpack {files} into {folder}"
        raise UserError(
            f"{preface}Could not download {named.name}: {error}. To do it by hand, {steps}, "
            "or set data.root to a folder that holds the set."
        ) from error
    return folder


def download(
    name: str, root: str | None = None, uea_name: str | None = None, *, progress: bool | None = None
) -> Path:
    """Fetch what a named set lacks into `root`, or else the user's cache, and return the set's folder.

    progress: whether to show a bar on stderr. By default, only on a terminal.
    """
    target = Path(root).expanduser() if root else _cache()
    named = _resolve(name.lower(), uea_name, root if target.is_dir() else None)
    return _fetch(named, target, progress)


def _read_entity(entity: str, folder: Path, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except UserError:
        raise
    except (ValueError, LookupError, NotImplementedError) as error:  # what NumPy and Arrow raise
        raise UserError(
            f"The files of {entity} in {folder} are not as published: {error}. Replace them, or remove "
            "the set to have it downloaded."
        ) from error


def load_named(name: str, root: str | None, uea_name: str | None, chosen: list[str] | None) -> Dataset[Any]:
    """A named set's entities, or the chosen ones, each read when it is called."""
    named, roots = _resolve(name, uea_name, root), _roots(root)
    if not (place := _locate(named, roots)):
        looked = " or ".join(str(folder) for folder in dict.fromkeys([roots[0], roots[-1]]))
        folder = _fetch(named, _cache(), None, f"{named.name} is not in {looked}. ")
        place = folder, named.scan(folder)
    folder, entities = place
    extent = _extent(named, entities)
    notes = [f"{named.name}: {extent}, in {folder}" if extent else f"{named.name}: in {folder}"]
    if named.name not in entities and len(entities) < named.size:
        notes.append(
            f"{PARTIAL_NOTE}, so its mean figures cannot be compared with those over all {named.size}"
        )
    names = list(entities)
    if chosen is not None:
        if not chosen or len(set(chosen)) < len(chosen):
            raise UserError(f"data.entities must name one or more of {listed(names)}, each once.")
        names = [names[position] for position in require_names("entity on disk", chosen, names)]
        notes.append(f"Chosen: {listed(names)}")
    return Dataset(name, {n: partial(_read_entity, n, folder, entities[n]) for n in names}, notes, named=True)
