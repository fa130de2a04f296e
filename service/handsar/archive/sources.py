"""Finding the scans among files and folders. Nothing here writes, or takes a service's lock."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from handsar.archive.job import Source
from handsar.live.store.scan_json import RECORD, RECORDING
from handsar_devices.errors import InputError
from handsar_devices.files.array_files import ARRAY_SUFFIXES, open_arrays

SCAN_SUFFIXES = (*ARRAY_SUFFIXES, ".mcap")
_SCANS = "scans"
_exists, _is_folder = os.path.lexists, os.path.isdir  # those of Path raise where they may not look


@dataclass
class Search:
    """The scans, each once; the files in folders that are named like no scan; and the folders that cannot be read."""

    sources: list[Source] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)
    unreadable: dict[Path, str] = field(default_factory=dict)


def find_sources(paths: Iterable[Path], leaving_out: Iterable[Path]) -> Search:
    """Search each folder with those below it, but for hidden ones and those of `leaving_out`."""
    search, sources = Search(), dict[Path, Source]()
    visited = {_real(folder) for folder in leaving_out}
    for path in paths:
        if _is_folder(path):
            found = list(_walk(path, visited, search))
        else:
            found = [Source(path, is_stored=path.name == RECORDING and _is_scan_folder(path.parent))]
        for source in found:
            sources.setdefault(_real(source.path), source)
    search.sources = list(sources.values())
    return search


def check_outside_services(folder: Path) -> None:
    """A service takes each folder among its scans for a scan, and the files in one for its own."""
    for place in (_real(folder), *_real(folder).parents):
        if _is_scan_folder(place) or (place.name == _SCANS and _is_data_folder(place.parent)):
            raise InputError(f"{folder} is among a service's scans, which only it may write; choose another folder")


def variables_of(path: Path) -> set[str]:
    """The names of a file's arrays; none if it cannot be read."""
    try:
        with open_arrays(path) as arrays:
            return set(arrays.variables)
    except (InputError, OSError):
        return set()


def _walk(folder: Path, visited: set[Path], search: Search) -> Iterator[Source]:
    visited.add(_real(folder))
    try:
        if _is_scan_folder(folder):
            yield Source(folder / RECORDING, is_stored=True)
            return
        entries = [folder / _SCANS] if _is_data_folder(folder) else sorted(folder.iterdir())
        shown = {entry: entry.is_dir() for entry in entries if not entry.name.startswith(".")}
    except OSError as error:
        search.unreadable[folder] = f"the folder cannot be read: {error.strerror}"
        return
    for entry, is_folder in shown.items():
        if is_folder:
            if _real(entry) not in visited:
                yield from _walk(entry, visited, search)
        elif entry.suffix.lower() in SCAN_SUFFIXES:
            yield Source(entry, was_found=True)
        else:
            search.others.append(entry)


def _is_data_folder(folder: Path) -> bool:
    return _exists(folder / "lock") and _exists(folder / _SCANS)


def _is_scan_folder(folder: Path) -> bool:
    """Two signs are enough, so that a scan that was moved, or has lost a file, is still known."""
    return _exists(folder / RECORD) + _exists(folder / RECORDING) + _is_data_folder(_real(folder).parent.parent) >= 2


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # `resolve` raises on a loop of links
