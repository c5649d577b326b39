"""A whole run: every entity trained, tested and saved, going on from whatever is already there."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from vi2d.data.containers import Dataset
from vi2d.errors import UserError
from vi2d.ops import record_backends
from vi2d.runs.folder import (
    FORMAT,
    METRICS_FORMAT,
    Identity,
    RunFolder,
    file_name,
    identify,
    was_begun_earlier,
)
from vi2d.runs.former import with_former_defaults
from vi2d.runs.keys import flatten
from vi2d.runs.report import render_report
from vi2d.runs.resolve import resolve
from vi2d.runs.saved import save_index, save_model, save_weights, task_for
from vi2d.runs.tables import write_table
from vi2d.tasks.base import FitDiverged, Result, Task, means_by_name
from vi2d.tasks.config import Config
from vi2d.training.checkpoint import Weights
from vi2d.training.loop import Diverged, Hooks, Stopped
from vi2d.training.processes import Processes, launched
from vi2d.training.storage import read_json, write_atomically, write_json
from vi2d.training.trackers import Log, tracking

Record = dict[str, Any]

_PATH_KEYS = ("data.source", "data.test", "pretrained")
_RESTARTED = "The checkpoint was of an earlier release's model, so training began again from the start."


class Observer:
    """Follows a run. Only the first process is told anything, but every one is asked whether to stop."""

    def started(self, config: Config, dataset: Dataset, folder: Path) -> None:
        """The data is found and the folder is ours."""

    def stepped(self, entity: int, done: int, total: int, loss: float) -> None:
        """`done` of the entity's `total` optimiser steps are made."""

    def finished(self, entity: int, record: Record) -> None:
        """An entity is tested and saved, now or by an earlier command."""

    def should_stop(self) -> bool:
        return False


@dataclass
class Outcome:
    """What a finished run returns. summary: what metrics.json holds."""

    folder: Path
    summary: dict[str, Any]


def run(keys: Mapping[str, Any], observer: Observer | None = None) -> Outcome:
    """Train and test as `vi2d run` does with these keys."""
    config, pretrained = resolve(keys)
    require_data(config)
    with launched(config.train.precision, config.device) as processes, ExitStack() as held:
        config.train.precision = config.train.precision or processes.mixed_precision
        task = task_for(config, processes)
        dataset = task.load()
        for former in with_former_defaults(keys, config):
            then = identify(former.config, not dataset.named, former.pretrained)
            path = RunFolder(former.config, dataset.name, then).path
            if processes.on_main(partial(was_begun_earlier, path, then, former.until)):
                config, pretrained, _ = former
                task = task_for(config, processes)
                break
        identity = identify(config, not dataset.named, pretrained)
        _require_agreement(processes, identity | {"the list of entities": list(dataset.entities)})
        folder = RunFolder(config, dataset.name, identity)
        processes.on_main(lambda: held.enter_context(folder.claimed()))
        return _Run(task, dataset, folder, pretrained, observer or Observer()).complete()


def require_data(config: Config) -> None:
    if not config.data.source:
        raise UserError(
            "Choose the data: data=demo, a named set from `vi2d list`, or the path of your own file."
        )


def entity_tracking(task: Task, folder: Path, entity: str) -> AbstractContextManager[Log | None]:
    config, title = task.config, f"{file_name(folder.resolve().name)}-{file_name(entity)}"
    return tracking(config.train.log_with, folder, title, flatten(config.to_dict()), task.processes.rank)


def _require_agreement(processes: Processes, identity: Identity) -> None:
    """Each machine has its own command line and files. Only the paths may differ."""
    first, *others = processes.gather(identity)
    for rank, other in enumerate(others, 1):
        for key, value in first.items():
            if other.get(key) != value and not (key in _PATH_KEYS and Path(str(value)).is_absolute()):
                raise UserError(
                    f"The processes disagree: {key} is {value} on the first, and {other.get(key)} on rank "
                    f"{rank}. Give every machine the same keys and data."
                )


class _Run:
    def __init__(
        self, task: Task, dataset: Dataset, folder: RunFolder, pretrained: Weights | None, observer: Observer
    ) -> None:
        self.task, self.dataset, self.folder, self.pretrained = task, dataset, folder, pretrained
        self.config, self.on_main = task.config, task.processes.on_main
        self.should_stop = observer.should_stop
        self.observer = observer if task.processes.rank == 0 else Observer()

    def complete(self) -> Outcome:
        self.observer.started(self.config, self.dataset, self.folder.path)
        records = []
        for index, (name, read) in enumerate(self.dataset.entities.items()):
            if index > 0 and self.task.processes.total(float(self.should_stop()))[0]:
                raise Stopped
            records.append(self._stored(index, name) or self._train_and_test(index, name, read))
            if self.task.processes.rank == 0:
                self.folder.remove_checkpoints(index)
            self.observer.finished(index, records[-1])
        return Outcome(self.folder.path, self.on_main(lambda: self._conclude(records)))

    def _stored(self, index: int, name: str) -> Record | None:
        path = self.folder.record(index)
        record = self.on_main(lambda: read_json(path, FORMAT) if path.exists() else None)
        if record is not None and record["name"] != name:
            raise UserError(
                f"out={self.folder.path} was trained when the set had other entities: "
                f"{record['name']} is now {name}. Choose another folder."
            )
        return record

    def _train_and_test(self, index: int, name: str, read: Callable[[], Any]) -> Record:
        task, folder, split = self.task, self.folder, read()
        restarts: list[str] = []
        hooks = Hooks(
            folder.checkpoint(index, name),
            lambda *progress: self.observer.stepped(index, *progress),
            self.should_stop,
            (lambda: restarts.append(_RESTARTED)) if self.on_main(lambda: folder.is_old) else None,
        )
        with record_backends() as backends, entity_tracking(task, folder.path, name) as hooks.log:
            try:
                model, history = task.fit(task.training_part(split), hooks, self.pretrained)
            except FitDiverged as error:
                last_good = error.model
                last_good.findings = self.dataset.findings
                self.on_main(lambda: save_model(folder.last_good, name, last_good))
                raise Diverged(
                    f"{error} The good weights are saved as a model in {folder.last_good}, so use another "
                    "`out` folder for the next attempt."
                ) from None
            model.findings = self.dataset.findings
            result, predictions = task.evaluate(model, split)
            additions = task.additions(model)
            hooks.record({f"test/{key}": value for key, value in result.metrics.items()}, history.step)
            if (everything := task.all_rows(split)) is not None:
                model, again = task.fit(everything, hooks.then("all"), self.pretrained)
                model.findings = self.dataset.findings
                history.seconds += again.seconds
            task.look_ahead(model, split, result)
        result.notes += model.notes + task.remarks(history) + restarts

        def save() -> Record:
            for kind, table in {"predictions": predictions, **result.tables}.items():
                if self.config.data.entity_column:
                    table.insert(0, "entity", name)
                write_table(folder.table(kind, name, list(self.dataset.entities)), table)
            record = {
                "format": FORMAT,
                "name": name,
                "model": save_weights(folder.model, index, name, model),
                "result": asdict(replace(result, tables={})),
                "history": asdict(history),
                "scan_backends": sorted(backends),
                "parameters": sum(weight.numel() for weight in model.network.parameters()),
                "additions": additions,
            }
            # The record is what marks the entity as finished, so it comes last.
            write_json(folder.record(index), record, with_checksum=True)
            return read_json(folder.record(index), FORMAT)

        return self.on_main(save)

    def _conclude(self, records: list[Record]) -> dict[str, Any]:
        config, folder = self.config, self.folder
        results = [Result(**record["result"]) for record in records]
        metrics, baselines = self.task.combine(results)
        variants = means_by_name(
            [result.variants for result in results], [result.weight for result in results]
        )
        losses = [record["history"]["best_loss"] for record in records]
        backends = {backend for record in records for backend in record["scan_backends"]}
        summary = {
            "format": METRICS_FORMAT,
            "task": config.task.name,
            "data": self.dataset.name,
            "backbone": config.backbone.name,
            "protocol": config.protocol,
            # The slowest path that ran; a model with no selective scan is plain PyTorch throughout.
            "scan_backend": next((name for name in ("torch", "cpu", "cuda") if name in backends), "torch"),
            "device": self.task.processes.device.type,
            "n_processes": self.task.processes.count,
            "train_seconds": round(sum(record["history"]["seconds"] for record in records), 2),
            "validation_loss": None if None in losses else sum(losses) / len(losses),
            **_model_facts(records),
            "metrics": metrics,
            **variants,
            "baselines": baselines,
            "entities": {record["name"]: record["result"]["metrics"] for record in records},
            "notes": [*self.dataset.notes, *_entity_notes(records)],
        }
        if (
            folder.metrics.exists()
            and folder.report.exists()
            and (stored := read_json(folder.metrics, FORMAT))["entities"] == summary["entities"]
        ):
            return stored
        if len(records) > 1 and config.data.entity_column:
            folder.join_events([record["name"] for record in records])
        save_index(folder.model, config, [record["model"] for record in records])
        write_atomically(folder.report, render_report(summary, records, config.to_dict(), type(self.task)))
        write_json(folder.metrics, summary)
        return read_json(folder.metrics, FORMAT)


def _model_facts(records: list[Record]) -> dict[str, Any]:
    """The mean size of the networks, and all their additions. Records of earlier releases have neither."""
    sizes, lists = ([record.get(key) for record in records] for key in ("parameters", "additions"))
    return {
        "parameters": None if None in sizes else sum(filter(None, sizes)) // len(sizes),
        "additions": None if None in lists else list(dict.fromkeys(chain(*filter(None, lists)))),
    }


def _entity_notes(records: list[Record]) -> list[str]:
    """Each note once, with the entities that it holds for, unless that is all of them."""
    holders: dict[str, list[str]] = {}
    for record in records:
        for note in record["result"]["notes"]:
            holders.setdefault(note, []).append(record["name"])
    return [
        note if len(names) == len(records) else f"{', '.join(names)}: {note}"
        for note, names in holders.items()
    ]
