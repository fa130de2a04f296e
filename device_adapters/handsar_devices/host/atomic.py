"""Writing a file so that a reader, or a crash, finds the old content or the new, never a part."""

import atexit
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from handsar_devices.host.windows import once_closed

_unfinished: set[Path] = set()


@contextmanager
def atomic_write(path: str | Path, *, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A seekable file that replaces `path` when the block ends without an error. The umask applies to `mode`."""
    target = Path(path).resolve()  # through a link, not over it
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is a folder or a device, not a file")
    partial = target.with_name(f"{_partial_prefix(target)}.{os.urandom(6).hex()}.partial")
    _unfinished.add(partial)
    try:
        try:
            descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None  # name the user's file, not ours
        with os.fdopen(descriptor, "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        once_closed(lambda: partial.replace(target))
    finally:
        _remove(partial)
    sync_folder(target.parent)


def remove_partials(paths: Iterable[Path]) -> None:
    """Clear up after writers of these files that were killed."""
    prefixes = {path.with_name(_partial_prefix(path)) for path in paths}
    for folder in {prefix.parent for prefix in prefixes}:
        for partial in folder.glob(".*.partial"):
            if partial.with_suffix("").with_suffix("") in prefixes:
                _remove(partial)


def _partial_prefix(target: Path) -> str:
    return f".{target.name[:40]}"


def _remove(partial: Path) -> None:
    with suppress(OSError):
        partial.unlink()
    _unfinished.discard(partial)


@atexit.register
def _remove_unfinished() -> None:
    """Of a background thread that the program does not wait for, or where a second signal broke into the clean-up."""
    for partial in _unfinished.copy():
        _remove(partial)


def sync_folder(folder: Path) -> None:
    """Make a folder's new names survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
