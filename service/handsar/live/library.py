"""The data folder: every scan in it, and the lock that keeps a second service out."""

import contextlib
import logging
import secrets
import shutil
import sys
import tempfile
import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from handsar.imaging.engine import check_work
from handsar.live.errors import BusyError, StateError, UnknownScanError, explain
from handsar.live.resources import Resources
from handsar.live.scan import LiveScan
from handsar.live.store.deleted_scans import DeletedScans, remove_folder
from handsar.live.store.scan_json import RECORD, RECORDING, AutofocusReport, NewerFormatError, ScanRecord
from handsar.live.store.state import ScanState
from handsar.live.views.image import stored_image
from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.mcap_log import LogWriter
from handsar_devices.files.recording import read_start
from handsar_devices.host.atomic import sync_folder
from handsar_devices.host.windows import InUseError, once_closed
from handsar_devices.messages import wire
from handsar_devices.model.region import Region

log = logging.getLogger(__name__)

TEND_INTERVAL_S = 0.25
PROBE_BYTES = 2**16
CLOSING_S = 3.0  # for volumes that are being written; any other work starts again after a restart


class Library:
    """Scans lie in `scans/<id>/`. A name there that starts with a dot is unfinished business, removed at each start."""

    def __init__(self, data_dir: Path, resources: Resources) -> None:
        self.resources = resources
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock_file = _lock(data_dir)
        self._root = data_dir.resolve() / "scans"
        self._root.mkdir(mode=0o700, exist_ok=True)
        self.deleted = DeletedScans(self._root.with_name("deleted"))
        self.last_opened: str | None = None  # the id of the scan that was made last, since the service started
        self._scans: dict[str, LiveScan] = {}
        self._lock = threading.RLock()
        self._creation_error: OSError | None = None
        for path in sorted(filter(Path.is_dir, self._root.iterdir())):
            if path.name.startswith("."):
                shutil.rmtree(path, ignore_errors=True)
            else:
                self._scans[path.name] = self._reopen(path)
        self._closing = threading.Event()
        self._tender = threading.Thread(target=self._tend, name="tender", daemon=True)
        self._tender.start()

    def close(self) -> None:
        self._closing.set()
        self._tender.join()
        deadline_s = time.monotonic() + CLOSING_S
        for scan in self.scans():
            if scan.now.is_complete:
                scan.state.wait_for(lambda now: now.record.result or now.error, deadline_s - time.monotonic())
            scan.close()
        self._lock_file.close()

    def scans(self) -> list[LiveScan]:
        """Newest first."""
        return sorted(self._scans.copy().values(), key=lambda scan: scan.record.created, reverse=True)

    @property
    def count(self) -> int:
        return len(self._scans)

    def open_scans(self) -> list[LiveScan]:
        return [scan for scan in self._unsettled() if scan.record.recording or scan.now.state == "live"]

    def get(self, scan_id: str) -> LiveScan:
        if (scan := self._scans.get(scan_id)) is None:
            raise UnknownScanError(f"there is no scan {scan_id!r:.60}")
        return scan

    @property
    def storage_error(self) -> str | None:
        errors = [scan.storage_error for scan in self._unsettled()]
        return next(filter(None, errors), None) or (explain(self._creation_error) if self._creation_error else None)

    def scratch_folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix=".", dir=self._root, ignore_cleanup_errors=True)

    def check_room(self, record: ScanRecord, region: Region | None, replacing: LiveScan | None) -> None:
        """Refuse to give a scan this region if it is past a limit, alone or with the other open scans."""
        others = [scan for scan in self.open_scans() if scan is not replacing]
        if replacing is None and len(others) >= limits.MAX_OPEN_SCANS:
            raise BusyError(f"{len(others)} scans are open, which is the limit; finish or delete one")
        if region is not None:
            check_work(region, np.divide(record.band_hz, record.wave_speed_m_s))
            voxels = region.voxels + sum(scan.record.region.voxels for scan in others if scan.record.region)
            if voxels > limits.MAX_OPEN_VOXELS:
                raise BusyError(
                    f"the open scans would have {voxels:,} voxels, past the limit of {limits.MAX_OPEN_VOXELS:,}; "
                    "finish one, or choose a smaller region"
                )

    def create(
        self,
        start: wire.Start,
        *,
        frame: bytes | None = None,
        first_seq: int = 0,
        from_device: bool = True,
        replacing: LiveScan | None = None,
        created: datetime | None = None,
    ) -> LiveScan:
        """Open a new scan. `frame` is the start as the adapter sent it; `replacing` is a scan about to be finished."""
        record = ScanRecord.of_start(start, first_seq, from_device=from_device)
        record = record.changed(created=created or record.created)
        with self._lock:
            self.check_room(record, record.region, replacing)
            path = self._root / f"{record.created:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
            try:
                self._write_folder(path, record, frame or wire.encode(start), start.stored_version)
            except OSError as error:
                self._creation_error = error
                raise
            scan = LiveScan(ScanState(path, record), self.resources)
            scan.open()
            self._scans[scan.id] = scan
            self.last_opened = scan.id
        log.info("scan %s opened: %r, on stream %r", scan.id, record.name[:80], record.stream[:80])
        return scan

    def delete(self, scan: LiveScan, *, for_good: bool = False) -> None:
        """It can be restored for a while, unless the disk needs the room."""
        for_good = for_good or self.storage_error is not None
        with self._lock:
            self.get(scan.id)
            scan.close()
            try:
                if for_good or not self.deleted.keep(scan.folder, scan.record.name):
                    remove_folder(scan.folder)
            except InUseError:
                self._scans[scan.id] = self._reopen(scan.folder)
                raise StateError("a file of the scan is open, as in a download; delete it when that is over") from None
            del self._scans[scan.id]
        self.deleted.tend(disk_is_full=False)
        stored_image.cache_clear()
        log.info("scan %s deleted", scan.id)

    def restore(self, scan_id: str) -> LiveScan:
        """Undo a delete."""
        with self._lock:
            scan = self._scans[scan_id] = self._reopen(self.deleted.give_back(scan_id, self._root))
        log.info("scan %s restored", scan_id)
        return scan

    def _unsettled(self) -> list[LiveScan]:
        """Newest first, those with something still to record, image or save: few, however large the library is."""
        found = [
            each for each in self._scans.copy().values() if (now := each.now).record_error or not now.record.result
        ]
        return sorted(found, key=lambda scan: scan.record.created, reverse=True)

    def _write_folder(self, path: Path, record: ScanRecord, start_frame: bytes, version: float) -> None:
        """The folder appears whole or not at all."""
        with self.scratch_folder() as scratch:
            writer = LogWriter(Path(scratch) / RECORDING, version=version)
            writer.append(start_frame)
            writer.close()
            record.save(Path(scratch))
            once_closed(lambda: Path(scratch).rename(path))
        sync_folder(self._root)

    def _reopen(self, path: Path) -> LiveScan:
        record = ScanRecord(name=path.name, created=datetime.fromtimestamp(path.stat().st_mtime, UTC))
        try:
            record = _read_record(path, record.created)
            for partial in path.glob(".*.partial"):
                partial.unlink()
            if record.autofocus and record.autofocus.state == "running":
                stopped = AutofocusReport(state="failed", reason="the service stopped; run it again")
                record = record.changed(autofocus=stopped)
            scan = LiveScan(ScanState(path, record), self.resources)
            scan.open()
        except Exception as error:
            log.error("scan %s cannot be opened: %s", path.name, error)
            scan = LiveScan(ScanState(path, record.changed(recording=False), explain(error)), self.resources)
            scan.close()
        if not record.from_device:
            scan.recorder.finish(damage="the service stopped during the upload or the replay")
        if scan.record.recording:
            log.info("scan %s reopened with %d sweeps", scan.id, scan.record.tally.stored)
        return scan

    def _tend(self) -> None:
        while not self._closing.wait(TEND_INTERVAL_S):
            for scan in self._unsettled():
                try:
                    scan.tend()
                except Exception:
                    log.exception("tending scan %s failed", scan.id)
            try:
                self.deleted.tend(disk_is_full=self.storage_error is not None)
            except OSError as error:
                log.error("a deleted scan cannot be removed: %s", error)
            if self._creation_error is not None:
                self._probe_disk()

    def _probe_disk(self) -> None:
        """Withdraw the warning of a full disk once there is room again."""
        with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=self._root) as file:
            file.write(bytes(PROBE_BYTES))
            file.flush()
            self._creation_error = None


def _read_record(path: Path, created: datetime) -> ScanRecord:
    """The saved record; or, if that is damaged or absent, a new one from the recording."""
    try:
        return ScanRecord.load(path)
    except NewerFormatError:
        raise
    except (FileNotFoundError, ValueError):
        log.warning("scan %s has no readable %s; making one from its recording", path.name, RECORD)
        return ScanRecord.of_start(read_start(path / RECORDING)).changed(created=created)


def _lock(data_dir: Path) -> BinaryIO:
    """The lock lasts while the file is open, so the system frees it however the process ends."""
    file = (data_dir / "lock").open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise InputError(
            f"another handsar service is using {data_dir}; stop it, or choose another --data-dir"
        ) from None
    return file
