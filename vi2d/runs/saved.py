"""The saved model: `config.json`, and one safetensors file per entity."""

import os
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import vi2d
from vi2d.data.containers import Findings
from vi2d.errors import UserError, require_choice, require_positive
from vi2d.layers.arguments import require_storable, stored_form
from vi2d.layers.contract import Backbone
from vi2d.runs import saved_backbone
from vi2d.runs.compose import build_config, chosen_task
from vi2d.runs.from_json import from_json
from vi2d.runs.keys import flatten
from vi2d.runs.saved_backbone import StoredBackbone, read_backbone, stored_keys, with_imports
from vi2d.runs.stored import Stored
from vi2d.tasks import list_tasks, task_class
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import is_imported
from vi2d.training.checkpoint import Weights
from vi2d.training.processes import Processes
from vi2d.training.seeding import seeded
from vi2d.training.storage import damaged, read_json, read_tensors, write_json, write_tensors
from vi2d.weights import folder_of, is_earlier

FORMAT = 3
INDEX = "config.json"

Entry = dict[str, Any]


def save_weights(folder: Path, index: int, entity: str, model: TaskModel) -> Entry:
    """Write one entity's weights. The entry that is returned goes to `save_index`."""
    checksum = write_tensors(folder / f"{index}.safetensors", model.state_dict())
    return {
        # Its own, since a run that an earlier release began holds entities of both formats.
        "format": model.stored_format or FORMAT,
        "name": entity,
        "weights_sha256": checksum,
        "n_channels": model.network.n_channels,
        "length": model.network.length,
        "learned": asdict(model.learned),
        "findings": asdict(model.findings),
    }


def save_index(folder: Path, config: Config, entries: list[Entry]) -> None:
    """Written last, so that a folder with an index is a whole model."""
    settings = config.to_dict()
    for part in ("backbone", "head"):
        settings[part] = {name: stored_form(value) for name, value in settings[part].items()}
        require_storable(part, settings[part])
    content = {"format": FORMAT, "vi2d": vi2d.__version__, "settings": settings, "entities": entries}
    write_json(folder / INDEX, content, with_checksum=True)


def save_model(folder: Path, entity: str, model: TaskModel) -> None:
    """A fleet is saved machine by machine, under their own names."""
    models = getattr(model, "detectors", {entity: model})
    entries = [save_weights(folder, index, *named) for index, named in enumerate(models.items())]
    save_index(folder, model.config, entries)


class SavedModel:
    """One entity of a saved model, or a whole fleet. Opening it reads JSON only.

    path: a run's folder, or its `model` folder. entity: needed where there are several, unless they came from
    `data.entity_column`.
    """

    def __init__(self, path: str | os.PathLike[str], entity: str | None = None) -> None:
        path = Path(path).expanduser()
        self.folder = path if (path / INDEX).is_file() else path / "model"
        if (path / saved_backbone.INDEX).is_file() and not (self.folder / INDEX).is_file():
            raise UserError(
                f"{path} holds a backbone alone. Give it to vi2d.load_backbone, or as pretrained."
            )
        if not (self.folder / INDEX).is_file():
            raise UserError(f"{path} holds no finished model. Give the `out` folder of a run that has ended.")
        content = read_json(self.folder / INDEX, FORMAT)
        try:
            self.keys, entries = stored_keys(content["settings"]), content["entities"]
            names = [entry["name"] for entry in entries]
            self._parts = {kind: self.keys[f"{kind}.name"] for kind in ("task", "backbone", "head")}
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise damaged(self.folder / INDEX, f"no {error}") from error
        self.is_fleet = entity is None and bool(self.keys.get("data.entity_column"))
        if entity is not None:
            require_choice("entity", entity, names)
        self._entries = {index: entries[index] for index, name in enumerate(names) if entity in (None, name)}
        self._which = f"{path} holds one model per entity. Name one as the entity: {', '.join(names)}."
        if len(self._entries) > 1 and not self.is_fleet:
            raise UserError(self._which)

    def model(self, allow_import: bool = False) -> TaskModel:
        self.keys = with_imports(self.keys, allow_import, "task", "backbone", "head")
        if not is_imported(name := self._parts["task"]) and name not in list_tasks():
            raise UserError(
                f"This model's task, {name!r}, is not built in. In Python, give its class to "
                "vi2d.register_task under that name first."
            )
        models: dict[str, Any] = {one["name"]: self._model(at, one) for at, one in self._entries.items()}
        if not self.is_fleet:
            return models.popitem()[1]
        from vi2d.tasks.anomaly.fleet import Fleet

        return Fleet(models)

    def _model(self, index: int, entry: Entry) -> TaskModel:
        return rebuilt(Stored(entry.get("format", 1), self.keys, entry, self._weights(index)), self.folder)

    def _weights(self, index: int) -> Weights:
        return read_tensors(self.folder / f"{index}.safetensors", self._entries[index].get("weights_sha256"))

    def stored_backbone(self) -> StoredBackbone:
        if len(self._entries) > 1:
            raise UserError(self._which)
        ((index, entry),) = self._entries.items()
        keys = {key: value for key, value in self.keys.items() if key.startswith("backbone.")}
        prefix, tensors = "network.backbone.", self._weights(index)
        weights = {name.removeprefix(prefix): x for name, x in tensors.items() if name.startswith(prefix)}
        return StoredBackbone(keys, entry["n_channels"], entry["length"], weights)


def rebuilt(stored: Stored, source: Path | str) -> TaskModel:
    """The model of any format. source: its folder, or what else to call it in an error."""
    from vi2d.runs.old_formats import migrated  # slow to import

    task = chosen_task(stored.keys["task.name"])
    try:
        stored = migrated(stored)
        model_class = stored.model_class or task.model_class
        learned = from_json(model_class.learned_class, stored.entry["learned"], "learned")
        findings = from_json(Findings, stored.entry["findings"], "findings")
    except (KeyError, TypeError) as error:
        raise damaged(Path(source, INDEX), error) from error
    with seeded(0):
        model = model_class(build_config(stored.keys), learned)
    model.findings = findings
    _fill(model, stored.weights, source)
    return model


def task_for(config: Config, processes: Processes | None = None) -> Any:
    """The config's task. Forecasting weights of format 1 that are not trained on get their own network."""
    task = task_class(config.task.name)(config, processes)
    if config.train.max_steps == 0 and is_earlier(config.pretrained):
        from vi2d.runs.old_formats.forecaster_2.fitting import start_untrained

        task.start = partial(start_untrained, config)  # type: ignore[method-assign]
    return task


def upgraded_watch_state(state: dict[str, Any], saved_format: int) -> dict[str, Any]:
    """The saved state of a watch or a stream, in the present format."""
    if saved_format > 1:
        return state
    from vi2d.runs.old_formats.watch_1 import migrated

    return migrated(state)


def _fill(module: Backbone | TaskModel, weights: Weights, folder: str | os.PathLike[str]) -> None:
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise UserError(
            f"The weights' file in {folder} does not fit the model that its settings describe: {error}"
        ) from error
    module.eval()


def find_backbone(path: str | os.PathLike[str], entity: str | None = None) -> StoredBackbone:
    """Read the options and the weights of a stored backbone.

    path: the name of shipped weights, a run, a saved estimator, or what `save_backbone` wrote.
    """
    folder = folder_of(path)
    if not (folder / saved_backbone.INDEX).is_file():
        return SavedModel(folder, entity).stored_backbone()
    if entity is not None:
        raise UserError(f"{folder} holds one backbone and no entities. Leave the entity out.")
    return read_backbone(folder)


def load_backbone(
    path: str | os.PathLike[str],
    entity: str | None = None,
    allow_import: bool = False,
    *,
    n_channels: int | None = None,
    length: int | None = None,
) -> Backbone:
    """A trained backbone, as a plain module in eval mode.

    Parameters
    ----------
    path : str or path
        "vi2d-base-2" or "vi2d-base"; or the folder of a run, a saved estimator, `save_backbone` or
        `vi2d pretrain`.
    entity : str, optional
        Which model, where the run trained several.
    allow_import : bool
        Consent to import a custom backbone, which runs that module's code.
    n_channels : int, optional
        Build it for another channel count than it was trained on, where its weights allow that.
    length : int, optional
        The same for another length. It keeps its patches, so the number of tokens changes.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.load_backbone("vi2d-base", n_channels=3, length=64)
    >>> backbone(torch.randn(2, 64, 3)).tokens.shape
    torch.Size([2, 3, 16, 32])
    """
    require_positive(n_channels=n_channels, length=length)
    stored = find_backbone(path, entity)
    backbone = stored.untrained(allow_import)
    if n_channels or length:
        stored.keys |= flatten(backbone.patch_options or {}, "backbone.")
        stored.n_channels = n_channels or stored.n_channels
        backbone = stored.untrained(allow_import, length)
    _fill(backbone, stored.weights, path)
    return backbone
