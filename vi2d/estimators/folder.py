"""An estimator's folder: the saved model, and what the estimator knows besides."""

import io
import pickle
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile, is_zipfile

from vi2d.errors import UserError
from vi2d.runs.saved import INDEX, save_model
from vi2d.tasks.model import TaskModel
from vi2d.training.storage import read_checked, read_json, sha256, write_atomically, write_json

FORMAT = 1
STATE = "estimator.json"

_ZIP_COMMENT = b"Leads sktime.base.load to the vi2d model in the folder of the same name."


def write_estimator(
    folder: Path, estimator: type, model: TaskModel, write_state: Callable[[Path], dict[str, Any]]
) -> None:
    """Replaces what an estimator saved there before, and nothing else.

    `sktime.base.load(path)` insists on `path.zip`, so a small one beside the folder names the class.
    """
    whole = folder.resolve()
    zip_path = whole.with_name(f"{whole.name}.zip")
    try:
        earlier = _own_files(folder)
        _require_own(zip_path)
        folder.mkdir(parents=True, exist_ok=True)
        # Everything is written before anything is replaced, so that a full disk spares the earlier model.
        with TemporaryDirectory(dir=folder, prefix=".") as name:
            staged = Path(name)
            state = write_state(staged)
            checksums = {path.name: sha256(path.read_bytes()) for path in staged.iterdir()}
            save_model(staged, "model", model)
            files = sorted((path.name for path in staged.iterdir()), key=INDEX.__eq__)
            content = {"format": FORMAT, "files": files, "sha256": checksums, "state": state}
            write_json(staged / STATE, content, with_checksum=True)
            for path in earlier:
                path.unlink()
            for file in [STATE, *files]:
                (staged / file).replace(folder / file)
    except OSError as error:
        raise UserError(f"Cannot save to {folder}: {error.strerror}. Choose another folder.") from error
    write_atomically(zip_path, _zip_for(estimator))


def read_state(folder: Path) -> dict[str, Any]:
    """Also checks the files that the estimator wrote beside its model."""
    content = read_json(folder / STATE, FORMAT) if (folder / STATE).is_file() else {}
    for name, checksum in content.get("sha256", {}).items():
        read_checked(folder / Path(name).name, checksum)
    return content.get("state", {})


def _own_files(folder: Path) -> list[Path]:
    """The model's files in the folder, the index first. Any other file there is an error."""
    present = list(folder.iterdir()) if folder.exists() else []
    own = read_json(folder / STATE, FORMAT).get("files", []) if folder / STATE in present else []
    if any(path.name not in (STATE, *own) for path in present):
        raise UserError(f"{folder} already holds other files. Save to a new or an empty folder.")
    return sorted((path for path in present if path.name != STATE), key=lambda path: path.name != INDEX)


def _require_own(zip_path: Path) -> None:
    if is_zipfile(zip_path):
        with ZipFile(zip_path) as archive:
            if archive.comment == _ZIP_COMMENT:
                return
    if zip_path.exists():
        raise UserError(f"Saving would overwrite {zip_path}. Move that file, or save under another name.")


def _zip_for(estimator: type) -> bytes:
    content = io.BytesIO()
    with ZipFile(content, "w") as archive:
        archive.comment = _ZIP_COMMENT
        archive.writestr("_metadata", pickle.dumps(estimator))
    return content.getvalue()
