"""The registry of tasks. A built-in task is a folder here whose `TASKS` says where its class is."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from vi2d.errors import UserError, require_named

if TYPE_CHECKING:
    from vi2d.tasks.base import Task

_registered: dict[str, "type[Task]"] = {}


def list_tasks() -> list[str]:
    """The names that the `task` key accepts, the built-in ones first.

    Examples
    --------
    >>> import vi2d
    >>> vi2d.list_tasks()[:3]
    ['anomaly', 'classification', 'forecast']
    """
    return [*_built_in(), *_registered]


def register_task(name: str, task: "type[Task] | None" = None) -> Any:
    """Give a task a short name for the rest of the process.

    Parameters
    ----------
    name : str
        Any name but a built-in one. It replaces an earlier registration.
    task : subclass of Task, optional
        One that lacks a required part is refused. Without it, this function is a decorator:
        `@vi2d.register_task("mine")`.

    Returns
    -------
    type or callable
        The class, or the decorator.

    Examples
    --------
    In `scripts/examples/own_project`:

    >>> import vi2d
    >>> from peaks import PeakTask
    >>> task = vi2d.register_task("peaks", PeakTask)
    >>> "peaks" in vi2d.list_tasks()
    True
    """
    from vi2d.tasks.base import require_task

    if not isinstance(name, str):
        raise UserError('register_task needs a name first: register_task("mine", MyTask).')
    if name in _built_in():
        raise UserError(f"{name!r} is a built-in task: register yours under another name.")
    if task is None:
        return lambda decorated: register_task(name, decorated)
    _registered[name] = require_task(name, task)
    return task


def registered_task(name: str) -> "type[Task] | None":
    return _registered.get(name)


def task_class(name: str) -> "type[Task]":
    require_named("task", name, list_tasks())
    if name in _registered:
        return _registered[name]
    module, _, attribute = _built_in()[name].rpartition(".")
    return getattr(import_module(module), attribute)


@cache
def _built_in() -> dict[str, str]:
    folders = [module.name for module in iter_modules(__path__, f"{__name__}.") if module.ispkg]
    return {
        name: f"{folder}.{place}" for folder in folders for name, place in import_module(folder).TASKS.items()
    }
