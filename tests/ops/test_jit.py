"""The cache of machine code never decides whether a function runs."""

import errno
import re
import runpy
from pathlib import Path

import numba
import pytest
from numba.core import caching

from vi2d.cli.compiling import NOT_KEPT, announcing_compilation
from vi2d.ops import jit

ROOT = Path(__file__).parents[2]


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function as a new process would have it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel.py").write_text("def double(count):\n    return 2 * count\n")

    def function():
        jit._digest.cache_clear()
        return jit.jit(runpy.run_path(str(tmp_path / "kernel.py"), run_name=__name__)["double"])

    return function


def came_from_the_cache(function):
    assert function(21) == 42
    return bool(function.stats.cache_hits)


def with_a_hole(content):
    """In the machine code, so that the pickle around it still loads."""
    start = re.search(rb"\x7fELF|\xcf\xfa\xed\xfe|\x64\x86", content).start()
    return content[:start] + bytes(200) + content[start + 200 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: bytes(len(content))),
        ("nbc", lambda content: b""),
        ("nbc", lambda content: content[:-100]),
        ("nbc", with_a_hole),
    ],
)
def test_a_damaged_file_is_compiled_again_and_mended(fresh, tmp_path, suffix, damage):
    assert not came_from_the_cache(fresh())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [came_from_the_cache(fresh()) for _ in range(2)] == [False, True]


def test_an_edit_to_a_file_beside_the_function_renews_the_cache(fresh, tmp_path):
    assert [came_from_the_cache(fresh()) for _ in range(2)] == [False, True]
    (tmp_path / "helpers.py").write_text("FACTOR = 3\n")
    assert not came_from_the_cache(fresh())


def test_a_full_disk_does_no_harm_even_under_a_damaged_cache(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fresh()(21)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not came_from_the_cache(fresh())
    next(tmp_path.rglob("*.nbi")).unlink()
    assert not came_from_the_cache(fresh())


def test_without_a_writable_folder_it_compiles_and_says_how_to_keep_the_result(fresh, monkeypatch, capsys):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    with announcing_compilation():
        assert not came_from_the_cache(fresh())
    assert NOT_KEPT in capsys.readouterr().err


def test_nothing_uses_numbas_own_cache():
    folders = ("vi2d", "tasks", "backbones", "heads")
    texts = {path: path.read_text("utf-8") for name in folders for path in (ROOT / name).rglob("*.py")}
    assert [path for path, text in texts.items() if re.search(r"\bcache(=|\": )True", text)] == []
