"""One trial: training on the training part alone, for its validation loss."""

from dataclasses import dataclass, field
from pathlib import Path

from vi2d.errors import UserError
from vi2d.runs.keys import Keys
from vi2d.runs.resolve import resolve
from vi2d.runs.runner import Observer, entity_tracking
from vi2d.runs.sweep.worker import PENDING
from vi2d.tasks import task_class
from vi2d.training.loop import Diverged, Hooks
from vi2d.training.processes import launched
from vi2d.training.storage import read_json, write_json

FORMAT = 1


@dataclass
class SearchTrial:
    """One setting that a search tries, and its result.

    keys: what it sets beside the fixed ones; none in the first. seconds: of training and validation.
    """

    number: int
    keys: Keys = field(default_factory=dict)
    status: str = PENDING
    validation_loss: float | None = None
    seconds: float | None = None
    error: str = ""


@dataclass
class Score:
    """The result of one trial. best, last: of the validation losses, averaged over the entities."""

    best: float
    last: float
    seconds: float


def score(keys: Keys, observer: Observer) -> Score | Diverged:
    """Goes on from what is in the folder `out`. Divergence is returned: other settings may avoid it."""
    config, pretrained = resolve(keys)
    folder, records = Path(str(config.out)), []
    with launched(config.train.precision, config.device) as processes:
        task = task_class(config.task.name)(config, processes)
        for index, (name, read) in enumerate(task.load().entities.items()):
            record, checkpoint = folder / f"{index}.json", folder / f"{index}.checkpoint"
            if not record.exists():
                with entity_tracking(task, folder, name) as log:
                    hooks = Hooks(checkpoint, should_stop=observer.should_stop, log=log, validation_only=True)
                    try:
                        _, history = task.fit(task.training_part(read()), hooks, pretrained)
                    except Diverged as error:
                        return Diverged(str(error))  # without the model that it carries
                if history.best_loss is None:
                    remedy = (
                        task.unranked_note or "It needs training steps, and enough data to hold some out."
                    )
                    raise UserError(f"There is no validation loss on {name} to tune by. {remedy}")
                figures = {
                    "best": history.best_loss,
                    "last": history.curve[-1][2],
                    "seconds": history.seconds,
                }
                write_json(record, {"format": FORMAT, "name": name, **figures})
            checkpoint.unlink(missing_ok=True)
            records.append(read_json(record, FORMAT))
    best, last, seconds = (sum(one[key] for one in records) for key in ("best", "last", "seconds"))
    return Score(best / len(records), last / len(records), seconds)
