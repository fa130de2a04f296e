"""Compiling a kernel once, and again only when its source has changed.

Numba watches a kernel's own file, but a kernel also holds the functions and constants that it takes from other files.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile

_IMPORT = re.compile(rb"^from (\S+) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It releases the GIL, and divides as NumPy does."""
    compiled: Any = njit(nogil=True, error_model="numpy")(function)
    compiled._cache = _KernelCache(function)
    return compiled


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = sorted(_read(module)[0] for module in _reachable(function.__module__, set()))
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


def _reachable(module: str, found: set[str]) -> set[str]:
    """The module, and all of its own top-level package that it imports from, however indirectly."""
    if module not in found:
        found.add(module)
        for imported in _read(module)[1]:
            _reachable(imported, found)
    return found


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A digest of a loaded module's source, and the modules of the same package that it imports from."""
    source, names = Path(str(sys.modules[module].__file__)).read_bytes(), []
    for origin, members in _IMPORT.findall(source):
        if origin.decode().partition(".")[0] == module.partition(".")[0]:
            submodules = [f"{origin.decode()}.{member}" for member in re.findall(r"\w+", members.decode())]
            names += [origin.decode(), *filter(sys.modules.__contains__, submodules)]
    return hashlib.sha256(source).digest(), names
