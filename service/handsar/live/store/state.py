"""One scan's folder and record, with the lock that every part of the scan shares."""

import logging
import threading
from pathlib import Path

from handsar.live.store.scan_json import ScanRecord

log = logging.getLogger(__name__)


class ScanFolder:
    """Hold `lock` to change `record`, or to read several of its fields as one. `changed` wakes whoever follows it."""

    def __init__(self, path: Path, record: ScanRecord) -> None:
        self.id = path.name
        self.path = path
        self.record = record
        self.lock = threading.RLock()
        self.changed = threading.Condition(self.lock)
        self.save_error: OSError | None = None
        self.closed = False  # deleted, or the service is stopping: nothing more may be written

    def save(self) -> None:
        """Announce and write the record. On a full disk the change holds in memory until a retry succeeds."""
        with self.lock:
            self.changed.notify_all()
            if self.closed:
                return
            try:
                self.record.save(self.path)
            except OSError as error:
                if self.save_error is None:
                    log.error("cannot save scan %s: %s", self.id, error)
                self.save_error = error
            else:
                self.save_error = None
