"""Compiling a kernel once, and again only when its source has changed. No fault of the cache stops the program.

Numba watches a kernel's own file, but a kernel also holds the functions and constants that it takes from other files.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

log = logging.getLogger(__name__)

_IMPORT = re.compile(rb"^from (\S+) import (\([^)]*\)|.*)", re.MULTILINE)
_DIGEST_BYTES = hashlib.sha256().digest_size
_ADVICE = "set NUMBA_CACHE_DIR to a folder that can be written"
_has_warned = False


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It releases the GIL, and divides as NumPy does."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled._cache = _KernelCache(function)
    except RuntimeError:  # no locator has found a folder
        _warn(f"no folder can keep the compiled kernels, so each start compiles them; {_ADVICE}")
    return compiled


def _warn(line: str) -> None:
    """Once, since every kernel meets the same trouble."""
    global _has_warned
    if not _has_warned:
        _has_warned = True
        log.warning("warning: %s", line)


class _TemporaryLocator(caching.InTreeCacheLocator):
    """The last resort. A cache is code, so the folder must be this user's alone."""

    def get_cache_path(self) -> str:
        return str(self._folder() / self.get_suitable_cache_subpath(self._py_file))

    def ensure_cache_path(self) -> None:
        folder = self._folder()
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        is_private = stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077
        if os.name == "posix" and not (is_private and found.st_uid == os.getuid()):
            raise PermissionError(f"{folder} is open to other users")
        super().ensure_cache_path()
        _warn(f"the install and the home folder are read-only, so the compiled kernels are kept in {folder}; {_ADVICE}")

    @staticmethod
    def _folder() -> Path:
        user = f"-{os.getuid()}" if os.name == "posix" else ""  # Windows gives each user a temporary folder
        return Path(tempfile.gettempdir()) / f"handsar-kernels{user}"


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _TemporaryLocator)  # type: ignore[assignment]


class _KernelCache(caching.FunctionCache):
    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = sorted(_read(module)[0] for module in _reachable(function.__module__, set()))
        self._cache_file = _CheckedFiles(self.cache_path, f"{self._impl.filename_base}.checked", stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn(
                f"the compiled kernels cannot be kept in {self.cache_path} ({error.strerror}), "
                f"so the next start compiles them again; make room, or {_ADVICE}"
            )


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each file ends with its checksum, because LLVM aborts on damaged code, or runs it.

    Each also says what it was made from: an index can come to name older data, when only one of the two gets written.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _load_index(self) -> dict[Any, str]:
        return self._load_data(self._index_name) or {}

    def _save_index(self, overloads: dict[Any, str]) -> None:
        self._save_data(self._index_name, overloads)

    def _load_data(self, name: str) -> Any:
        path, fault = Path(self._data_path(name)), "is damaged"
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            content, fault = b"", f"cannot be read ({error.strerror})"
        body = content[:-_DIGEST_BYTES]
        if hashlib.sha256(body).digest() == content[-_DIGEST_BYTES:]:
            return pickle.loads(body[_DIGEST_BYTES:]) if body.startswith(self._origin()) else None
        _warn(f"the kernel cache in {self._cache_path} {fault}, so the kernels are compiled again")
        with contextlib.suppress(OSError):
            path.unlink()
        return None

    def _save_data(self, name: str, data: Any) -> None:
        body = self._origin() + self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(body + hashlib.sha256(body).digest())

    def _origin(self) -> bytes:
        return hashlib.sha256(repr((numba.__version__, self._source_stamp)).encode()).digest()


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
