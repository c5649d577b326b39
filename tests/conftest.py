import errno
import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Tests compare bits and name the CPU's kernels. One that wants a GPU asks for it with `device`.
os.environ["ACCELERATE_TORCH_DEVICE"] = "cpu"

_REAL_DATA = os.environ.get("VI2D_DATA")


def pytest_make_parametrize_id(val, argname):
    """Workers must collect the same ids, and an archive's bytes hold the time at which it was made."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def _no_named_sets_by_accident(monkeypatch):
    """A test sees real data only by asking for `real_data`, and never downloads it."""
    monkeypatch.delenv("VI2D_DATA", raising=False)
    monkeypatch.setenv("VI2D_OFFLINE", "1")


@pytest.fixture(scope="session")
def real_data():
    if not _REAL_DATA:
        pytest.skip("VI2D_DATA is not set")
    return Path(_REAL_DATA).resolve()


@pytest.fixture
def stale_lock(monkeypatch):
    """Makes every drive one without flock, and gives a function that leaves another machine's lock on it."""

    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def leave(path):
        path.parent.mkdir(exist_ok=True)
        path.write_text("4242\nanother-machine\n")
        return path

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    warnings.filterwarnings("ignore", "flock not supported")
    return leave


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty folder in place of the user's cache."""
    folder = tmp_path / "cache"

    monkeypatch.setattr("vi2d.data.named.catalogue.user_cache_path", lambda *args, **kwargs: folder)
    return folder
