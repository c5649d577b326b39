"""One job in a process of its own, so that its memory is returned and its crash is its own."""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import torch

from vi2d.errors import UserError
from vi2d.runs.keys import Keys, flatten
from vi2d.runs.runner import Observer, run
from vi2d.tasks import register_task, registered_task
from vi2d.tasks.base import Task
from vi2d.training.launcher import alone
from vi2d.training.loop import Stopped

DONE, FAILED, PENDING = "done", "failed", "pending"

_EXIT_SECONDS = 30

Work = Callable[[Keys, Observer], Any]


@dataclass
class JobResult:
    """status: PENDING if the job was stopped. details: the traceback of an unforeseen error.

    outcome: what the job returned.
    """

    status: str
    error: str = ""
    details: str = ""
    outcome: Any = None


def fresh_processes() -> Any:
    """Forks of a server that has only imported. The caller has threads, so it must not fork itself."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["vi2d.runs.sweep.preload"])
    return context


class Worker:
    """Starts the job. All else goes through one pipe, whose closing tells either side that the other died."""

    def __init__(self, keys: Keys, device: torch.device, work: Work = run) -> None:
        context = fresh_processes()
        self._pipe, far_end = context.Pipe()
        task = registered_task(flatten(keys)["task.name"])
        arguments = far_end, work, keys, task, alone(os.environ), device
        self._process = context.Process(target=_work, args=arguments)
        self._is_stopping = False
        # A signal can end the server while it is still importing. `wait` then finds the pipe closed.
        with far_end, suppress(EOFError, ConnectionError):
            self._process.start()

    def wait(self, seconds: float, should_stop: Callable[[], bool]) -> JobResult | None:
        """None if the job is still running after that long."""
        if not self._pipe.poll(seconds):
            return None
        result = None
        with suppress(EOFError, OSError):
            result = self._pipe.recv()
        self.close()
        if result is None and should_stop():
            # The signal went to the whole group, and came before the job was ready for it.
            return JobResult(PENDING)
        return result or JobResult(FAILED, _cause_of_death(self._process.exitcode))

    def ask_to_stop(self) -> None:
        if not self._is_stopping:
            self._is_stopping = True
            with suppress(OSError):
                self._pipe.send(None)

    def close(self) -> None:
        """Ends the job at once if it is still running."""
        self._pipe.close()
        if self._process.pid is not None:
            self._process.join(_EXIT_SECONDS)
            if self._process.is_alive():
                self._process.kill()


def _cause_of_death(code: int | None) -> str:
    if code is None:
        return "The job's process did not start."
    if code >= 0:
        return f"The job's process ended with status {code}."
    if -code == signal.SIGKILL:
        return "The job was killed (SIGKILL). If memory ran out, lower train.batch_size."
    return f"The job's process was ended by a signal: {signal.strsignal(-code)}."


class _Listener(Observer):
    def __init__(self, pipe: Connection) -> None:
        self.is_asked = False
        # Ctrl-C reaches the sweep as well, which passes it on.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, self._ask)
        threading.Thread(target=self._listen, args=(pipe,), daemon=True).start()

    def should_stop(self) -> bool:
        return self.is_asked

    def _ask(self, *_: object) -> None:
        self.is_asked = True

    def _listen(self, pipe: Connection) -> None:
        with suppress(EOFError, OSError):
            while True:
                self._ask(pipe.recv())
        # The sweep is gone. An orphan would keep its folder locked against the next one.
        os._exit(1)


def _work(
    pipe: Connection,
    work: Work,
    keys: Keys,
    task: type[Task] | None,
    environment: dict[str, str],
    device: torch.device,
) -> None:
    """task: the class of one that is not built in, since a new process has registered none."""
    listener = _Listener(pipe)
    os.environ.clear()
    os.environ.update(environment)
    try:
        if device.type != "cpu" and device.index is not None:
            os.environ["ACCELERATE_TORCH_DEVICE"] = str(device)
            torch.accelerator.set_device_index(device.index)
        if task is not None:
            register_task(flatten(keys)["task.name"], task)
        result = JobResult(DONE, outcome=work(keys, listener))
    except Stopped:
        result = JobResult(PENDING)
    except UserError as error:
        result = JobResult(FAILED, str(error))
    except Exception as error:
        result = JobResult(FAILED, f"{type(error).__name__}: {error}", traceback.format_exc())
    pipe.send(result)
