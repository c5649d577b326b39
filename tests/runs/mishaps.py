"""What goes wrong in the child processes of the tests, each at an exact moment."""

import multiprocessing
import os
import signal
from pathlib import Path

from tests.runs.children import wait_for
from vi2d.cli import main
from vi2d.heads.flatten import LinearHead
from vi2d.training.stepper import Stepper

_hoard = []


def signal_at_step(number, step, arguments):
    original = Stepper.step

    def signalling(self, current, *rest):
        if current == step:
            os.killpg(0, number)
        return original(self, current, *rest)

    Stepper.step = signalling
    return main(arguments)


def kill_in_write(spared, arguments):
    """Die with a file half written: the first that is not among `spared`. Of checkpoints, the second."""
    original, written = os.fsync, []

    def dying(descriptor):
        for partial in Path(arguments[-1].removeprefix("out=")).rglob(".*.partial"):
            if os.path.samestat(partial.stat(), os.fstat(descriptor)):
                written.append(name := f"{partial.parent.name}/{partial.name}")
                if name not in spared and written.count(name) > ("checkpoint" in name):
                    os.ftruncate(descriptor, partial.stat().st_size // 2)
                    print(name, flush=True)
                    os.kill(os.getpid(), signal.SIGKILL)
        original(descriptor)

    os.fsync = dying
    return main(arguments)


class FatedHead(LinearHead):
    """Meets its fate in its third training step. A wait ends when the file `gate` is there."""

    def __init__(self, shape, output_shape, *, fate: str = "none", gate: str = ""):
        super().__init__(shape, output_shape)
        self.fate, self.gate, self.steps = fate, Path(gate), 0

    def forward(self, encoding):
        self.steps += self.training
        if self.training and self.steps == 3:
            getattr(self, f"_{self.fate}")()
        return super().forward(encoding)

    def _none(self):
        assert not _hoard, "an earlier job's memory is still here"
        _hoard.append(self)

    def _error(self):
        raise ZeroDivisionError("a bug in the head")

    def _error_on_rank_1(self):
        if os.environ["RANK"] == "1":
            self._error()

    def _kill(self):
        assert multiprocessing.parent_process(), "this would kill the tests"
        os.kill(os.getpid(), signal.SIGKILL)

    def _wait(self):
        self.gate.with_suffix(f".{os.getpid()}").touch()
        wait_for(self.gate.exists)

    def _meet(self):
        """Goes on only once another job is here too."""
        self.gate.with_suffix(f".{os.getpid()}").touch()
        wait_for(lambda: len(waiting_at(self.gate)) > 1)


def waiting_at(gate):
    """The ids of the processes that have come to `gate`."""
    return [int(path.suffix[1:]) for path in gate.parent.glob(f"{gate.name}.*")]
