"""What a launcher tells its processes through the environment. Importing this does not wait for PyTorch."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta

from vi2d.errors import UserError

_MEETING_POINT = ("RANK", "MASTER_ADDR", "MASTER_PORT")
_MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
_GROUP = ("WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE", "GROUP_RANK", *_MEETING_POINT, *_MPI_SIZES)


def world_size() -> int:
    """How many processes should take part. Without a launcher, waiting for the others would never end."""
    size = os.environ.get("WORLD_SIZE", "1")
    if not size.isdecimal() or int(size) < 1:
        raise UserError(f"WORLD_SIZE must be a number of processes, but is {size!r}. Unset it.")
    missing = [name for name in _MEETING_POINT if name not in os.environ]
    if int(size) > 1 and missing:
        raise mismatch(int(size), f"no launcher started this process ({missing[0]} is not set)")
    return int(size)


def mismatch(expected: int, finding: str) -> UserError:
    return UserError(
        f"WORLD_SIZE is {expected}, but {finding}. "
        "Start several processes with `accelerate launch --multi_gpu --num_processes N`, or unset WORLD_SIZE."
    )


def started_one_of_many() -> bool:
    """Whether `accelerate launch` was asked for several processes and started one, as with --cpu.

    It then names an address to meet at, but no number of processes.
    """
    names = os.environ.keys()
    return names >= {"ACCELERATE_DYNAMO_BACKEND", "MASTER_ADDR"} and not names & {"WORLD_SIZE", *_MPI_SIZES}


def alone(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment for a child that is no member of its parent's group."""
    return {
        name: value
        for name, value in environment.items()
        if name not in _GROUP and not name.startswith("TORCHELASTIC_")
    }


@contextmanager
def changed_environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """None unsets a variable."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    try:
        apply(changes)
        yield
    finally:
        apply(before)


def first_to_say(message: str) -> bool:
    """True for one of a machine's processes that have the same message, with no waiting for the others.

    Leaving it to the first rank would lose an error that only another one has.
    """
    distributed = sys.modules.get("torch.distributed")
    if distributed is None or os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True":
        return True
    try:
        address = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
        store = distributed.TCPStore(*address, timeout=timedelta(seconds=3))
        speaker = "/".join(os.environ[name] for name in ("GROUP_RANK", "TORCHELASTIC_RESTART_COUNT"))
        return store.add(f"vi2d/{speaker}/{message}", 1) == 1
    except (RuntimeError, KeyError):
        return True
