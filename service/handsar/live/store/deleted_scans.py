"""Deleted scans, kept for a while so that a delete can be undone."""

import logging
import os
import shutil
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import BaseModel

from handsar.live.errors import UnknownScanError
from handsar.live.store.scan_json import ScanRecord
from handsar_devices.host.windows import InUseError, once_closed

log = logging.getLogger(__name__)

KEPT_FOR = timedelta(hours=1)
LEAST_FREE_BYTES = 256 * 2**20  # with less, new sweeps need the room more


class DeletedScan(BaseModel):
    id: str
    name: str
    kept_until: datetime


class DeletedScans:
    """Each is a scan's whole folder, whose time of change is when it was deleted. Any thread may call it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._kept: dict[str, DeletedScan] = {}
        folder.mkdir(mode=0o700, exist_ok=True)
        for path in filter(Path.is_dir, folder.iterdir()):
            if path.name.startswith("."):
                shutil.rmtree(path, ignore_errors=True)
            else:
                self._note(path, _name_in(path))

    def listed(self) -> list[DeletedScan]:
        """The latest first."""
        return sorted(self._kept.copy().values(), key=lambda scan: scan.kept_until, reverse=True)

    def keep(self, scan_folder: Path, name: str) -> bool:
        """Move a scan's folder here. False if it cannot be moved, as to another disk or a full one."""
        with self._lock:
            try:
                os.utime(scan_folder)
                self._note(_move(scan_folder, self._folder / scan_folder.name), name)
            except InUseError:
                raise  # it could be moved later, so it is not to be removed for good
            except OSError as error:
                log.warning("the delete of scan %s cannot be undone: %s", scan_folder.name, error)
                return False
            return True

    def give_back(self, scan_id: str, library_folder: Path) -> Path:
        with self._lock:
            if scan_id not in self._kept:
                raise UnknownScanError(f"there is no deleted scan {scan_id!r:.60}; it may have been removed for good")
            path = _move(self._folder / scan_id, library_folder / scan_id)
            del self._kept[scan_id]
            return path

    def remove(self, scan_id: str) -> None:
        with self._lock:
            if self._kept.pop(scan_id, None):
                remove_folder(self._folder / scan_id)

    def tend(self, *, disk_is_full: bool) -> None:
        """Remove those whose time is up; and, the oldest first, those whose room is needed."""
        for scan in reversed(self.listed()):
            if disk_is_full or scan.kept_until < datetime.now(UTC) or self._is_short_of_room():
                self.remove(scan.id)
            else:
                return

    def _is_short_of_room(self) -> bool:
        return shutil.disk_usage(self._folder).free < LEAST_FREE_BYTES

    def _note(self, path: Path, name: str) -> None:
        deleted = datetime.fromtimestamp(path.stat().st_mtime, UTC)
        self._kept[path.name] = DeletedScan(id=path.name, name=name, kept_until=deleted + KEPT_FOR)


def remove_folder(folder: Path) -> None:
    """Renamed first, so that a crash cannot leave half a scan."""
    if folder.exists():
        shutil.rmtree(_move(folder, folder.with_name(f".{folder.name}")), ignore_errors=True)


def _move(folder: Path, target: Path) -> Path:
    return once_closed(lambda: folder.rename(target))


def _name_in(folder: Path) -> str:
    try:
        return ScanRecord.load(folder).name
    except (OSError, ValueError):
        return folder.name
