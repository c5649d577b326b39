"""The one way to compile a function with numba and to keep its machine code on disk.

The cache only saves time. Where it is missing, full or damaged, the function is compiled again.
"""

import hashlib
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


def jit(function: Callable[..., Any], sources: Path | None = None, **options: Any) -> Any:
    """`numba.njit` with a cache. sources: the folder of the code that it calls, by default its own."""
    # This names the cache's files. numba notices edits only to a function's own file, and it would reuse that
    # file's names, under which another process can find the old code until the new is written.
    digest = _digest(sources or Path(function.__code__.co_filename).parent)
    function.__qualname__ = f"{function.__name__}_{digest}"
    dispatcher: Any = numba.njit(function, error_model="numpy", **options)
    try:
        dispatcher._cache = _Cache(function)
    except (RuntimeError, OSError):
        dispatcher._cache = _NoFolder()
    return dispatcher


def lacks_cache_folder(dispatcher: Any) -> bool:
    return isinstance(getattr(dispatcher, "_cache", None), _NoFolder)


@cache
def _digest(folder: Path) -> str:
    contents = map(Path.read_bytes, [Path(__file__), *sorted(folder.glob("*.py"))])
    return hashlib.sha256(b"".join([numba.__version__.encode(), *contents])).hexdigest()[:8]


class _NoFolder(caching.NullCache):
    pass


class _CheckedEntries(caching.CompileResultCacheImpl):
    """numba does not sync its files, so a power cut can leave holes in machine code that it would run."""

    def reduce(self, result: Any) -> tuple[bytes, int]:
        content = serialize.dumps(super().reduce(result))
        return content, zlib.crc32(content)

    def rebuild(self, context: Any, entry: tuple[bytes, int]) -> Any:
        content, checksum = entry
        if zlib.crc32(content) != checksum:
            raise ValueError("the cached code is damaged")
        return super().rebuild(context, pickle.loads(content))


class _Cache(caching.FunctionCache):
    _impl_class = _CheckedEntries

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise any kind
            try:
                self.flush()
            except OSError:
                self.disable()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)
