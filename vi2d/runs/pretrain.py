"""The keys of `vi2d pretrain`, and the folder in which it keeps its checkpoint and leaves its weights."""

import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from vi2d.data.config import DataConfig
from vi2d.errors import UserError, unknown
from vi2d.runs.compose import user_keys
from vi2d.runs.folder import INCIDENTAL, claimed, require_same
from vi2d.runs.keys import convert, flatten, options_of
from vi2d.runs.saved_backbone import write_backbone
from vi2d.tasks.forecast.pretraining.corpus import CorpusSource
from vi2d.tasks.forecast.pretraining.recipe import (
    DEFAULT_KEYS,
    Recipe,
    corpus_checksum,
    train_forecaster,
    training_record,
)
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.tasks.forecast.pretraining.sources import read_sources
from vi2d.tasks.forecast.pretraining.storage import (
    read_sizes,
    save_pretrained,
    starting_forecaster,
)
from vi2d.training.config import TrainConfig
from vi2d.training.loop import Hooks
from vi2d.training.processes import launched
from vi2d.training.storage import read_json, write_json
from vi2d.weights import DEFAULT, holds_forecaster, is_earlier

FORMAT = 2
_MARKER, _CHECKPOINT = "recipe.json", "training.checkpoint"
_SOURCES = ("corpus", "pretrained", "seed")  # what an earlier release's folder has to share with the command
_UNUSED = (
    *(f"train.{name}" for name in ("epochs", "patience", "eval_batch_size")),
    *(f"data.{name}" for name in ("source", "name", "entities", "test", "test_fraction", "known", "static")),
)


def recipe_for(given: Mapping[str, Any]) -> Recipe:
    keys, groups = user_keys(given), {"sizes": Sizes, "train": TrainConfig, "data": DataConfig}
    hints = {name: hint for name, (hint, _) in options_of(Recipe).items() if name not in groups}
    hints |= {
        key: hint
        for group, kind in groups.items()
        for name, (hint, _) in options_of(kind).items()
        if (key := f"{group}.{name}") not in _UNUSED
    }
    keys.pop("sizes.patch", None)  # a released key; every row is a token now
    values: dict[str, dict[str, Any]] = {group: {} for group in (*groups, "")}
    for key, value in (DEFAULT_KEYS | keys).items():
        if key not in hints:
            raise unknown("key", key, hints)
        group, _, name = key.rpartition(".")
        values[group][name] = convert(key, value, hints[key])
    recipe = Recipe(**{group: kind(**values[group]) for group, kind in groups.items()}, **values[""])
    if not recipe.corpus and (values["data"] or "real_share" in keys):
        raise UserError("real_share and the data.* keys need a corpus, such as corpus=[m4,sales.csv].")
    if recipe.pretrained is None:
        return recipe
    if values["sizes"] or not holds_forecaster(recipe.pretrained):
        raise UserError(
            "pretrained takes vi2d-base-2 or a folder from `vi2d pretrain`. The network then has the sizes "
            "of those weights, so leave the sizes.* keys out."
        )
    return replace(recipe, sizes=read_sizes(str(starting_forecaster(recipe.pretrained))))


def pretrain(recipe: Recipe, hooks: Hooks, say: Callable[[str], None]) -> None:
    """Goes on from the folder's checkpoint, and does nothing to a finished one."""
    folder = Path(str(recipe.out)).expanduser()
    sources, notes = read_sources(recipe.corpus, recipe.data)
    identity = _identity(recipe, sources)
    if is_earlier(recipe.pretrained):
        notes.append(
            f"{recipe.pretrained} holds weights for the network of an earlier release, so training starts "
            f"from {DEFAULT}."
        )
    with launched(recipe.train.precision, recipe.device) as processes, ExitStack() as held:

        def claim() -> bool:
            stored = held.enter_context(claimed(folder, _MARKER, "recipe"))
            if stored is not None and read_json(folder / _MARKER, FORMAT)["format"] < FORMAT:
                require_same(folder, *({key: one.get(key) for key in _SOURCES} for one in (stored, identity)))
                if holds_forecaster(str(folder.resolve())):
                    return True
                if (folder / _CHECKPOINT).exists():
                    (folder / _CHECKPOINT).replace(folder / f"earlier-{_CHECKPOINT}")
                notes.append("The checkpoint was of an earlier release's network, so training begins again.")
                stored = None
            if stored is None:
                write_json(folder / _MARKER, {"format": FORMAT, "recipe": identity})
            require_same(folder, stored or identity, identity)
            for note in notes:
                say(note)
            return holds_forecaster(str(folder.resolve()))

        if processes.on_main(claim):
            return
        hooks = replace(
            hooks if processes.rank == 0 else Hooks(should_stop=hooks.should_stop),
            checkpoint=folder / _CHECKPOINT,
        )
        network, history = train_forecaster(recipe, sources, processes, hooks)

        def save() -> None:
            write_backbone(network.backbone, folder)
            save_pretrained(folder, network, recipe.sizes, training_record(history))
            (folder / _CHECKPOINT).unlink(missing_ok=True)

        processes.on_main(save)


def _identity(recipe: Recipe, sources: list[CorpusSource]) -> dict[str, Any]:
    """All that decides the weights."""
    keys = flatten(json.loads(json.dumps(asdict(recipe))))
    kept = {
        key: value
        for key, value in keys.items()
        if key not in ("out", *INCIDENTAL, *_UNUSED) and value is not None
    }
    return {**kept, "the corpus's checksum": corpus_checksum(sources)}
