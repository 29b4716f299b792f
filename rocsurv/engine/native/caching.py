"""Compiled loops on disk. One that is stale, damaged or cannot be stored is compiled again.

Numba stamps a loop with its own file alone, though the code and constants of other files are compiled in.
Only its private classes can change that, so `compiling.py` does without this module if they change.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

_PACKAGE, _ENGINE = "rocsurv", "rocsurv.engine"


def _fingerprint(folder: Traversable) -> bytes:
    digest = hashlib.sha256()
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.is_file():
            digest.update(entry.name.encode() + hashlib.sha256(entry.read_bytes()).digest())
        elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            digest.update(entry.name.encode() + _fingerprint(entry))
    return digest.digest()


@cache
def _sources_of(package: str) -> bytes:
    return _fingerprint(files(package))


class _CheckedFiles(IndexDataCacheFile):
    """Machine code is run only if it is whole, and was made from these sources for these arguments.

    The index cannot vouch for that: it is written first, so after a failed write it names an older file.
    """

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # a damaged pickle can raise anything; the next save replaces it
            return {}

    def save(self, key: Any, data: Any) -> None:
        content = dumps((self._version, self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                *made_for, data = pickle.loads(content)
                if made_for == [self._version, self._source_stamp, key]:
                    return data
        return None


class KernelCache(FunctionCache):
    """Made on import, so that the stamp is of the code in memory even if an upgrade follows."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # The engine imports nothing from the layers above it. A kernel up there may use any of them.
        reach = _ENGINE if f"{function.__module__}.".startswith(f"{_ENGINE}.") else _PACKAGE
        stamp = (self._impl.locator.get_source_stamp(), _sources_of(reach))
        del self._cache_file  # raises if Numba now keeps its files elsewhere, where they would go unchecked
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):  # a later Numba, whose parts no longer fit ours
            return super().load_overload(*arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):  # the same, or a full disk, or a folder that has gone
            super().save_overload(*arguments, **keywords)
