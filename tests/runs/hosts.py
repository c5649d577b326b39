"""Two hosts on one machine: network namespaces that are joined to each other and to nothing else."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

ADDRESSES, LINK = ("192.0.2.1", "192.0.2.2"), "link0"


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@contextmanager
def two_hosts():
    """Their names, or none where namespaces cannot be made."""
    names = [f"vi2d-test-{os.getpid()}-{number}" for number in (0, 1)]
    with ExitStack() as held:
        try:
            for name in names:
                ip("netns", "add", name)
                held.callback(ip, "netns", "delete", name)
            ip("-n", names[0], "link", "add", LINK, "type", "veth", "peer", "name", LINK, "netns", names[1])
            for name, address in zip(names, ADDRESSES, strict=True):
                ip("-n", name, "address", "add", f"{address}/24", "dev", LINK)
                for link in (LINK, "lo"):
                    ip("-n", name, "link", "set", link, "up")
        except (OSError, subprocess.CalledProcessError):
            names = []
        yield names


def launch_on(host, *arguments):
    """Become `accelerate launch` on that host."""
    os.environ.update(GLOO_SOCKET_IFNAME=LINK, OMP_NUM_THREADS="1", VI2D_OFFLINE="1")
    os.environ.pop("ACCELERATE_USE_CPU", None)
    os.chdir(Path(__file__).parents[2])
    launcher = [sys.executable, "-m", "accelerate.commands.launch", *map(str, arguments)]
    os.execvp("ip", ["ip", "netns", "exec", host, *launcher])
